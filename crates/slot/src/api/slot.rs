//! [`Slot`]: making one, sizing it, and everything that goes by index.

use core::marker::PhantomData;
use core::mem;

use allocator_api2::alloc::Allocator;

use crate::algo::pool::Pool;
use crate::repr::directory::Directory;
use crate::{DEFAULT_LEAF_LEN, Error, Global, InsertError};

/// A pool of `T` whose values keep their index and their address until they are removed.
///
/// Memory comes from the allocator `A`, in leaves of `N` values, or fewer if `N` is the
/// [default](DEFAULT_LEAF_LEN) and the values are large.
///
/// An insertion gets the index that was vacated last, or else the lowest unused one, unless
/// [`insert_at`](Self::insert_at), [`rebuild_free_list`](Self::rebuild_free_list) or
/// [`shrink_to_fit`](Self::shrink_to_fit) has been used. In every case the index depends only on
/// the calls made so far, never on the target, `A` or `N`.
///
/// ```
/// let mut pool = slot::Slot::new();
/// let [a, b] = ["a", "b"].map(|name| pool.insert(name));
/// assert_eq!(pool.remove(a), Some("a"));
/// assert_eq!(pool.insert("c"), a);
/// assert_eq!(pool[b], "b");
/// ```
pub struct Slot<T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    /// It has [`Self::SHAPE`], and whenever safe code can reach it, each occupied entry holds a `T`.
    pub(super) pool: Pool<A>,
    pub(super) owns: PhantomData<T>,
}

// Moving a pool moves no value.
impl<T, A: Allocator, const N: usize> Unpin for Slot<T, A, N> {}

#[cfg(feature = "alloc")]
impl<T> Slot<T> {
    /// Makes an empty pool, without allocating.
    pub const fn new() -> Self {
        Self::new_in(Global)
    }

    /// Makes an empty pool with room for at least `capacity` values.
    ///
    /// # Panics
    ///
    /// As [`reserve`](Self::reserve) does.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_in(capacity, Global)
    }

    /// Makes an empty pool whose leaves hold `N` values, without allocating. The
    /// [default](DEFAULT_LEAF_LEN) length is an upper bound, also when it is given here.
    ///
    /// ```
    /// let mut pool = slot::Slot::with_leaf_len::<8>();
    /// pool.insert([0_u8; 4096]);
    /// assert_eq!(pool.capacity(), 8);
    /// ```
    ///
    /// A length of zero does not compile:
    ///
    /// ```compile_fail,E0080
    /// let pool = slot::Slot::<u8>::with_leaf_len::<0>();
    /// ```
    pub const fn with_leaf_len<const N: usize>() -> Slot<T, Global, N> {
        Self::with_leaf_len_in(Global)
    }
}

impl<T, A: Allocator> Slot<T, A> {
    /// Makes an empty pool that will take its memory from `alloc`.
    pub const fn new_in(alloc: A) -> Self {
        Self::with_leaf_len_in(alloc)
    }

    /// Makes an empty pool with room for at least `capacity` values, taken from `alloc`.
    ///
    /// # Panics
    ///
    /// As [`reserve`](Self::reserve) does.
    #[track_caller]
    pub fn with_capacity_in(capacity: usize, alloc: A) -> Self {
        let mut pool = Self::new_in(alloc);
        pool.reserve(capacity);
        pool
    }

    /// Makes an empty pool that will take leaves of `N` values from `alloc`.
    pub const fn with_leaf_len_in<const N: usize>(alloc: A) -> Slot<T, A, N> {
        Slot {
            pool: Pool::new(Directory::new(Slot::<T, A, N>::SHAPE, alloc)),
            owns: PhantomData,
        }
    }
}

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    /// Every index is below this: 2<sup>31</sup>, rounded down to whole leaves.
    pub const MAX_CAPACITY: usize = Self::SHAPE.max_capacity();

    /// The allocator that the pool's memory comes from.
    pub fn allocator(&self) -> &A {
        self.pool.allocator()
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.pool.len()
    }

    /// Whether there are no values.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of values that the allocated leaves can hold.
    ///
    /// [`insert_at`](Self::insert_at) and [`shrink_to_fit`](Self::shrink_to_fit) can leave ranges
    /// of indices without a leaf. An insertion there allocates even though there is capacity
    /// elsewhere; [`reserve`](Self::reserve) allows for that.
    pub fn capacity(&self) -> usize {
        self.pool.tables().capacity()
    }

    /// A number above the index of every allocated entry, and so of every value: the length for a
    /// table that goes by this pool's indices.
    ///
    /// It is the capacity, unless there are ranges of indices without a leaf.
    ///
    /// ```
    /// let mut pool = slot::Slot::with_leaf_len::<10>();
    /// pool.insert_at(95, 'x');
    /// assert_eq!((pool.capacity(), pool.index_bound()), (10, 100));
    /// ```
    pub fn index_bound(&self) -> usize {
        self.pool.tables().index_bound()
    }

    /// Makes sure that the next `additional` calls of [`insert`](Self::insert) do not allocate.
    ///
    /// It adds only the leaves that those calls would have added.
    ///
    /// # Panics
    ///
    /// If [`try_reserve`](Self::try_reserve) would fail.
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        if let Err(error) = self.try_reserve(additional) {
            error.raise();
        }
    }

    /// Makes sure that the next `additional` calls of [`insert`](Self::insert) do not allocate.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] or [`Error::TooLarge`]. The leaves that the call had added at the
    /// pool's end are given back.
    ///
    /// ```
    /// let mut pool = slot::Slot::<u64>::new();
    /// assert_eq!(pool.try_reserve(1000), Ok(()));
    /// assert!(pool.capacity() >= 1000);
    /// assert_eq!(pool.try_reserve(usize::MAX), Err(slot::Error::TooLarge));
    /// ```
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), Error> {
        self.pool.reserve(additional)
    }

    /// Gives every empty leaf back to the allocator, wherever it lies. No value moves.
    ///
    /// This also does what [`rebuild_free_list`](Self::rebuild_free_list) does.
    ///
    /// ```
    /// let mut pool = slot::Slot::with_leaf_len::<10>();
    /// pool.extend(0..100);
    /// pool.retain(|index, _| index == 55);
    /// pool.shrink_to_fit();
    /// assert_eq!((pool.capacity(), pool[55]), (10, 55));
    /// ```
    pub fn shrink_to_fit(&mut self) {
        self.pool.shrink_to_fit();
    }

    /// Stores `value` and returns its index, in amortised constant time.
    ///
    /// # Panics
    ///
    /// If [`try_insert`](Self::try_insert) would fail.
    #[inline(always)]
    #[track_caller]
    pub fn insert(&mut self, value: T) -> usize {
        match self.try_insert(value) {
            Ok(index) => index,
            Err(refused) => refused.error.raise(),
        }
    }

    /// Stores `value` and returns its index.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] or [`Error::TooLarge`], together with the value.
    #[inline(always)]
    pub fn try_insert(&mut self, value: T) -> Result<usize, InsertError<T>> {
        // SAFETY: the shape is the pool's own, and the entry is filled and claimed at once.
        unsafe {
            // A way of its own for a listed entry saves the compiler from merging two addresses.
            if let Some((index, place)) = self.pool.take_listed(Self::SHAPE) {
                place.entry.cast().write(value);
                self.pool.claim(place);
                return Ok(index);
            }
            match self.pool.take_next(Self::SHAPE) {
                Ok((index, place)) => {
                    self.pool.claim(place);
                    place.entry.cast().write(value);
                    Ok(index)
                }
                Err(error) => Err(InsertError { value, error }),
            }
        }
    }

    /// Stores `value` at `index`, and returns the value that was there.
    ///
    /// This takes amortised constant time, or logarithmic time for an index far above all that the
    /// pool's size accounts for. Only its own leaf is allocated, and the directory stays in
    /// proportion to the leaves. Later insertions get the indices that they would have got, less
    /// this one.
    ///
    /// # Panics
    ///
    /// If [`try_insert_at`](Self::try_insert_at) would fail.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// assert_eq!(pool.insert_at(1, 'a'), None);
    /// assert_eq!(pool.insert_at(1, 'b'), Some('a'));
    /// assert_eq!([pool.insert('c'), pool.insert('d')], [0, 2]);
    /// ```
    #[track_caller]
    pub fn insert_at(&mut self, index: usize, value: T) -> Option<T> {
        match self.try_insert_at(index, value) {
            Ok(old) => old,
            Err(refused) => refused.error.raise(),
        }
    }

    /// Stores `value` at `index`, and returns the value that was there.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] or [`Error::TooLarge`], together with the value.
    pub fn try_insert_at(&mut self, index: usize, value: T) -> Result<Option<T>, InsertError<T>> {
        if let Some(held) = self.get_mut(index) {
            return Ok(Some(mem::replace(held, value)));
        }
        match self.pool.claim_at(index) {
            // SAFETY: the entry has just been claimed.
            Ok(entry) => unsafe { entry.cast().write(value) },
            Err(error) => return Err(InsertError { value, error }),
        }
        Ok(None)
    }

    /// Forgets the order of past removals: the indices now vacant will be filled lowest first.
    ///
    /// The free list is never broken, so this is never required. It packs later values toward the
    /// front, and makes pools with the same occupied indices behave alike.
    ///
    /// ```
    /// let mut pool: slot::Slot<char> = "abcd".chars().enumerate().collect();
    /// pool.remove(1);
    /// pool.remove(2);
    /// assert_eq!(pool.vacant_key(), 2);
    /// pool.rebuild_free_list();
    /// assert_eq!(pool.vacant_key(), 1);
    /// ```
    pub fn rebuild_free_list(&mut self) {
        self.pool.rebuild_free_list();
    }

    /// Whether there is a value at `index`.
    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        self.find(index).is_some()
    }

    /// The value at `index`, if there is one.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        // SAFETY: the entry is occupied, and stays so while `self` is borrowed.
        self.ptr(index).map(|place| unsafe { place.as_ref() })
    }

    /// The value at `index`, if there is one, to change.
    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        let mut place = self.ptr(index)?;
        // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
        Some(unsafe { place.as_mut() })
    }

    /// Several values at once, to change. It compares every pair of indices.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] or [`Error::DuplicateIndex`].
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let indices = [pool.insert(10), pool.insert(0)];
    /// let [from, to] = pool.get_disjoint_mut(indices)?;
    /// *to += std::mem::take(from);
    /// assert_eq!(pool[1], 10);
    /// # Ok::<(), slot::Error>(())
    /// ```
    #[doc(alias = "get2_mut")]
    pub fn get_disjoint_mut<const K: usize>(
        &mut self,
        indices: [usize; K],
    ) -> Result<[&mut T; K], Error> {
        for (position, index) in indices.iter().enumerate() {
            if !self.contains(*index) {
                return Err(Error::NotAllocated);
            }
            if indices[..position].contains(index) {
                return Err(Error::DuplicateIndex);
            }
        }
        // SAFETY: the entries are occupied and distinct, and `self` is borrowed exclusively.
        Ok(indices.map(|index| unsafe { self.ptr_unchecked(index).as_mut() }))
    }

    /// Takes out the value at `index`, if there is one, in constant time.
    #[doc(alias = "try_remove")]
    #[inline]
    pub fn remove(&mut self, index: usize) -> Option<T> {
        self.remove_if(index, |_| true)
    }
}
