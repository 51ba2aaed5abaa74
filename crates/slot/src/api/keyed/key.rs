//! The two widths of key, and key types that a user declares.

use core::fmt;
use core::num::{NonZeroU32, NonZeroU64};

use super::clock::{Clock, Counter};
use super::counters::{Count, Counters};
use crate::repr::entry::INDEX_LIMIT;

/// Names one value of a [`KeyedSlot`](crate::KeyedSlot), and no later one at the same index.
///
/// Keys are not tied to their pool: one from another pool may find an unrelated value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    index: usize,
    generation: NonZeroU64,
}

impl Key {
    /// Puts a key back together from its [`index`](Self::index) and
    /// [`generation`](Self::generation).
    #[inline]
    pub const fn new(index: usize, generation: NonZeroU64) -> Self {
        Self { index, generation }
    }

    /// The value's place in the pool, which later values may reuse.
    #[inline]
    pub const fn index(self) -> usize {
        self.index
    }

    /// The number of the insertion that made this key, counting from 1.
    #[inline]
    pub const fn generation(self) -> NonZeroU64 {
        self.generation
    }
}

/// A key of 8 bytes, whose `Option` is 8 bytes too. [`key!`](crate::key) wraps it in a new type.
///
/// Each index counts its own generations. One that has had 2<sup>31</sup> - 1 values is never used
/// again, so a stale key stays stale.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShortKey {
    pub(crate) index: u32,
    pub(crate) generation: NonZeroU32,
}

impl ShortKey {
    pub(crate) const LAST_GENERATION: u32 = u32::MAX >> 1;

    /// Refuses an index or a generation that no pool gives out.
    #[inline]
    pub(crate) const fn new(index: u32, generation: u32) -> Option<Self> {
        let is_valid = (index as usize) < INDEX_LIMIT && generation <= Self::LAST_GENERATION;
        match NonZeroU32::new(generation) {
            Some(generation) if is_valid => Some(Self { index, generation }),
            _ => None,
        }
    }

    /// The value's place in the pool, which later values may reuse.
    #[inline]
    pub const fn index(self) -> usize {
        self.index as usize
    }

    /// How many values the index has had, this one included.
    #[inline]
    pub const fn generation(self) -> NonZeroU32 {
        self.generation
    }

    /// The generation in the high half, and the index in the low half.
    ///
    /// It is at least 2<sup>32</sup> and below 2<sup>63</sup>, so the other numbers are free to stand
    /// for null or for other tokens.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        (self.generation.get() as u64) << 32 | self.index as u64
    }

    /// Undoes [`to_bits`](Self::to_bits). It gives `None` for a number that no key has: one whose
    /// generation is 0, or one of whose halves is 2<sup>31</sup> or more.
    #[inline]
    pub const fn from_bits(bits: u64) -> Option<Self> {
        Self::new(bits as u32, (bits >> 32) as u32)
    }
}

/// The index, a `v` and the generation: `3v1`.
impl fmt::Debug for ShortKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}v{}", self.index, self.generation)
    }
}

/// A type that can name the values of a [`KeyedSlot`](crate::KeyedSlot) or a
/// [`SecondaryMap`](crate::SecondaryMap).
///
/// These are [`Key`], and every type that converts to and from a [`ShortKey`], as those of
/// [`key!`](crate::key) do. The trait cannot be implemented directly.
#[diagnostic::on_unimplemented(note = "declare a key type with `slot::key!`")]
pub trait KeyType: Copy + fmt::Debug + Parts {}

impl<K: Copy + fmt::Debug + Parts> KeyType for K {}

/// What a pool needs of a key. It cannot be named outside the crate, but its methods can be called
/// there, through a bound of [`KeyType`].
pub trait Parts {
    #[doc(hidden)]
    type Clock: Clock;

    #[doc(hidden)]
    fn into_parts(self) -> (usize, Generation<Self>);

    #[doc(hidden)]
    fn from_parts(index: usize, generation: Generation<Self>) -> Self;
}

pub(crate) type Generation<K> = <<K as Parts>::Clock as Clock>::Generation;
pub(crate) type Stamp<K> = <<K as Parts>::Clock as Clock>::Stamp;

impl Parts for Key {
    type Clock = Counter;

    #[inline]
    fn into_parts(self) -> (usize, NonZeroU64) {
        (self.index, self.generation)
    }

    #[inline]
    fn from_parts(index: usize, generation: NonZeroU64) -> Self {
        Self { index, generation }
    }
}

impl<K: From<ShortKey> + Into<ShortKey>> Parts for K {
    type Clock = Counters;

    #[inline]
    fn into_parts(self) -> (usize, Count) {
        let key = self.into();
        (key.index(), Count(key.generation))
    }

    #[inline]
    fn from_parts(index: usize, Count(generation): Count) -> Self {
        // Every index of a pool is below 2^31.
        let index = index as u32;
        Self::from(ShortKey { index, generation })
    }
}

/// Declares key types of 8 bytes, each of which fits only the pools and maps that name it.
///
/// A type has the comparison traits, `Hash`, `Debug`, [`ShortKey`]'s `index`, `to_bits` and
/// `from_bits`, conversions to and from `ShortKey`, and with the `serde` feature its saved form.
///
/// ```
/// slot::key! { pub struct NodeId; }
///
/// let mut nodes = slot::TypedSlot::<NodeId, &str>::with_key();
/// let token: u64 = nodes.insert("root").to_bits();
/// assert_eq!(nodes[NodeId::from_bits(token).unwrap()], "root");
/// ```
///
/// ```compile_fail,E0308
/// slot::key! { struct NodeId; struct EdgeId; }
///
/// let node = slot::TypedSlot::<NodeId, u8>::with_key().insert(1);
/// slot::TypedSlot::<EdgeId, u8>::with_key().get(node);
/// ```
#[macro_export]
macro_rules! key {
    ($($(#[$attribute:meta])* $visibility:vis struct $name:ident;)*) => {$(
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(transparent)]
        $visibility struct $name($crate::ShortKey);

        #[allow(dead_code)]
        impl $name {
            /// The value's place in its pool, which later values may reuse.
            #[inline]
            $visibility const fn index(self) -> usize {
                self.0.index()
            }

            /// The key as a number, which is at least 2<sup>32</sup> and below 2<sup>63</sup>.
            #[inline]
            $visibility const fn to_bits(self) -> u64 {
                self.0.to_bits()
            }

            /// Undoes `to_bits`. A number that no key has gives `None`.
            #[inline]
            $visibility const fn from_bits(bits: u64) -> ::core::option::Option<Self> {
                use ::core::option::Option::{None, Some};
                match $crate::ShortKey::from_bits(bits) {
                    Some(key) => Some(Self(key)),
                    None => None,
                }
            }
        }

        impl ::core::convert::From<$crate::ShortKey> for $name {
            #[inline]
            fn from(key: $crate::ShortKey) -> Self {
                Self(key)
            }
        }

        impl ::core::convert::From<$name> for $crate::ShortKey {
            #[inline]
            fn from(key: $name) -> Self {
                key.0
            }
        }

        $crate::__key_serde!($name);
    )*};
}

/// Whether a key type gets serde's traits depends on this crate's features, not on its user's.
#[cfg(not(feature = "serde"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __key_serde {
    ($name:ident) => {};
}
