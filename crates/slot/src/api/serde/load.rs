//! Deserialising, which trusts nothing in its input.

use core::fmt;
use core::marker::PhantomData;

use allocator_api2::alloc::Allocator;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, SeqAccess, Visitor};

use super::SLOT;
use super::record::Fields;
use crate::algo::restore::Restore;
use crate::error::Refusal;
use crate::{Error, Slot};

/// `Deserialize` refuses an index of this or more: 2<sup>24</sup>. A [`Loader`] sets another limit.
pub const DEFAULT_INDEX_LIMIT: usize = 1 << 24;

/// Deserialises a [`Slot`], a [`KeyedSlot`](crate::KeyedSlot) or a
/// [`SecondaryMap`](crate::SecondaryMap) with a chosen allocator or index limit.
///
/// Memory is bounded by the input whatever the indices are: each one takes at most a leaf and a little
/// of the directory. The limit bounds it further, to about that of a pool filled up to the limit.
///
/// ```
/// use serde::de::DeserializeSeed;
/// use slot::{Loader, Slot};
///
/// let load = |limit| {
///     let text = r#"{"values": [[5000, "far"]], "free": []}"#;
///     let loader = Loader::new(Slot::<String>::new()).index_limit(limit);
///     loader.deserialize(&mut serde_json::Deserializer::from_str(text))
/// };
/// assert!(load(1000).is_err());
/// assert_eq!(load(10_000)?[5000], "far");
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "nothing is read until `DeserializeSeed::deserialize` is called"]
pub struct Loader<P> {
    pub(super) pool: P,
    pub(super) index_limit: usize,
}

impl<P> Loader<P> {
    /// Will load into `pool`, replacing its values and keeping its allocator and memory.
    pub const fn new(pool: P) -> Self {
        Self {
            pool,
            index_limit: DEFAULT_INDEX_LIMIT,
        }
    }

    /// Refuses any index of `limit` or more, in place of [`DEFAULT_INDEX_LIMIT`].
    pub const fn index_limit(mut self, limit: usize) -> Self {
        self.index_limit = limit;
        self
    }
}

impl<'de, T: Deserialize<'de>, A: Allocator, const N: usize> DeserializeSeed<'de>
    for Loader<Slot<T, A, N>>
{
    type Value = Slot<T, A, N>;

    fn deserialize<D: Deserializer<'de>>(mut self, input: D) -> Result<Self::Value, D::Error> {
        load(&mut self.pool, self.index_limit, input)?;
        Ok(self.pool)
    }
}

/// Refuses an index of [`DEFAULT_INDEX_LIMIT`] or more, and one that is named twice.
impl<'de, T: Deserialize<'de>, A: Allocator + Default, const N: usize> Deserialize<'de>
    for Slot<T, A, N>
{
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Loader::new(Self::default()).deserialize(input)
    }
}

pub(super) fn load<'de, T: Deserialize<'de>, A: Allocator, const N: usize, D: Deserializer<'de>>(
    slot: &mut Slot<T, A, N>,
    index_limit: usize,
    input: D,
) -> Result<(), D::Error> {
    slot.restore(|pool| {
        let mut loader = Loader::new(pool).index_limit(index_limit);
        SLOT.read(input, &mut loader)?;
        loader.pool.finish().map_err(de::Error::custom)
    })
}

/// Calls `add` with `index` if that is below `limit`.
pub(super) fn admit(
    index: u64,
    limit: usize,
    add: impl FnOnce(usize) -> Result<(), Error>,
) -> Result<(), Refusal> {
    match usize::try_from(index) {
        Ok(index) if index < limit => add(index).map_err(|error| Refusal::ByPool { index, error }),
        _ => Err(Refusal::PastLimit { index, limit }),
    }
}

impl<'de, T: Deserialize<'de>, A: Allocator> Fields<'de> for Loader<&mut Restore<'_, T, A>> {
    fn first<D: Deserializer<'de>>(&mut self, values: D) -> Result<(), D::Error> {
        let limit = self.index_limit;
        let add = |(index, value)| admit(index, limit, |index| self.pool.add_value(index, value));
        for_each(values, add)
    }

    fn second<D: Deserializer<'de>>(&mut self, free: D) -> Result<(), D::Error> {
        let limit = self.index_limit;
        let add = |index| admit(index, limit, |index| self.pool.offer_listed(index));
        for_each(free, add)
    }
}

/// Hands each element of a sequence to `add`, without storing any.
pub(super) fn for_each<'de, E: Deserialize<'de>, D: Deserializer<'de>>(
    sequence: D,
    add: impl FnMut(E) -> Result<(), Refusal>,
) -> Result<(), D::Error> {
    sequence.deserialize_seq(ForEach(add, PhantomData))
}

struct ForEach<E, F>(F, PhantomData<E>);

impl<'de, E: Deserialize<'de>, F: FnMut(E) -> Result<(), Refusal>> Visitor<'de> for ForEach<E, F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<S: SeqAccess<'de>>(mut self, mut sequence: S) -> Result<(), S::Error> {
        while let Some(element) = sequence.next_element()? {
            self.0(element).map_err(de::Error::custom)?;
        }
        Ok(())
    }
}
