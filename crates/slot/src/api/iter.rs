//! [`Slot`]'s iterators. Each pairs a cursor with the borrow or the pool that keeps it valid.

use core::hint;
use core::marker::PhantomData;

use allocator_api2::alloc::Allocator;

use crate::algo::cursor::Cursor;
use crate::repr::shape::Shape;
use crate::repr::tables::Tables;
use crate::{DEFAULT_LEAF_LEN, Global, Slot};

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    /// Visits each index and value, by ascending index, skipping vacant entries a word at a time.
    ///
    /// ```
    /// let pool: slot::Slot<_> = [(900, 'z'), (3, 'a')].into_iter().collect();
    /// assert!(pool.iter().eq([(3, &'a'), (900, &'z')]));
    /// ```
    #[inline]
    pub fn iter(&self) -> Iter<'_, T, N> {
        Iter {
            cursor: self.cursor(),
            tables: self.pool.tables(),
            borrow: PhantomData,
        }
    }

    /// Visits each index and value, by ascending index, to change the values.
    #[inline]
    pub fn iter_mut(&mut self) -> IterMut<'_, T, N> {
        IterMut {
            cursor: self.cursor(),
            tables: self.pool.tables(),
            borrow: PhantomData,
        }
    }

    /// Visits the index of each value, ascending.
    #[inline]
    pub fn keys(&self) -> pool_iterator!(usize, Clone) {
        self.iter().map(|(index, _)| index)
    }

    /// Visits each value, by ascending index.
    #[inline]
    pub fn values(&self) -> pool_iterator!(&T, Clone) {
        self.iter().map(|(_, value)| value)
    }

    /// Visits each value, by ascending index, to change it.
    #[inline]
    pub fn values_mut(&mut self) -> pool_iterator!(&mut T) {
        self.iter_mut().map(|(_, value)| value)
    }

    /// Takes out every value, by ascending index, and keeps the memory.
    ///
    /// Dropping the iterator drops the values that it has not yielded. Forgetting it leaves them in
    /// the pool.
    ///
    /// ```
    /// let mut pool: slot::Slot<char> = "abc".chars().enumerate().collect();
    /// assert_eq!(pool.drain().rev().collect::<String>(), "cba");
    /// assert!(pool.is_empty());
    /// ```
    pub fn drain(&mut self) -> Drain<'_, T, A, N> {
        Drain {
            cursor: self.cursor(),
            pool: self,
        }
    }
}

/// The iterator of [`Slot::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T, const N: usize = DEFAULT_LEAF_LEN> {
    cursor: Cursor,
    tables: &'a Tables,
    borrow: PhantomData<&'a T>,
}

/// The iterator of [`Slot::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct IterMut<'a, T, const N: usize = DEFAULT_LEAF_LEN> {
    cursor: Cursor,
    tables: &'a Tables,
    borrow: PhantomData<&'a mut T>,
}

/// The iterator that consumes a [`Slot`], yielding each index and value.
#[must_use = "iterators are lazy"]
pub struct IntoIter<T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    cursor: Cursor,
    pool: Slot<T, A, N>,
}

/// The iterator of [`Slot::drain`].
pub struct Drain<'a, T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    cursor: Cursor,
    pool: &'a mut Slot<T, A, N>,
}

/// Implements what follows from an exact `size_hint`.
macro_rules! exact_iterator {
    ([$($generics:tt)*] $name:ident $args:ty) => {
        impl<$($generics)*> ExactSizeIterator for $args {}

        impl<$($generics)*> core::iter::FusedIterator for $args {}

        impl<$($generics)*> core::fmt::Debug for $args {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).field("remaining", &self.len()).finish()
            }
        }
    };
}

/// The traits of every iterator here, for a return type that has no name.
macro_rules! pool_iterator {
    ($item:ty $(, $also:path)?) => {
        impl DoubleEndedIterator<Item = $item>
            + ExactSizeIterator
            + core::iter::FusedIterator
            + core::fmt::Debug
            $(+ $also)?
    };
}

/// Implements the iterator traits for a wrapper that converts the items of its field `inner`,
/// perhaps `with` the help of another field.
macro_rules! mapped_iterator {
    ([$($generics:tt)*] $name:ident $args:ty, $item:ty, with $field:ident, $convert:expr) => {
        mapped_iterator!(@ [$($generics)*] $name $args, $item, [$field], $convert);
    };
    ([$($generics:tt)*] $name:ident $args:ty, $item:ty, $convert:expr) => {
        mapped_iterator!(@ [$($generics)*] $name $args, $item, [], $convert);
    };
    (@ [$($generics:tt)*] $name:ident $args:ty, $item:ty, [$($field:ident)?], $convert:expr) => {
        impl<$($generics)*> Iterator for $args {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                $(let $field = self.$field;)?
                self.inner.next().map($convert)
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.inner.size_hint()
            }

            #[inline]
            fn fold<B, F: FnMut(B, $item) -> B>(self, init: B, f: F) -> B {
                $(let $field = self.$field;)?
                self.inner.map($convert).fold(init, f)
            }
        }

        impl<$($generics)*> DoubleEndedIterator for $args {
            #[inline]
            fn next_back(&mut self) -> Option<$item> {
                $(let $field = self.$field;)?
                self.inner.next_back().map($convert)
            }
        }

        $crate::api::iter::exact_iterator!([$($generics)*] $name $args);
    };
}

/// Implements the iterator traits for a cursor whose pool is borrowed for `'a`.
macro_rules! borrowing_iterator {
    ($name:ident, $reference:ty) => {
        impl<'a, T, const N: usize> Iterator for $name<'a, T, N> {
            type Item = (usize, $reference);

            #[inline]
            fn next(&mut self) -> Option<Self::Item> {
                // SAFETY: the pool is borrowed for `'a`, and each value is yielded once.
                unsafe { Some(Self::lend(self.cursor.next(self.tables, Shape::of::<T, N>())?)) }
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.cursor.remaining(), Some(self.cursor.remaining()))
            }

            #[inline]
            fn fold<B, F: FnMut(B, Self::Item) -> B>(self, init: B, mut f: F) -> B {
                // SAFETY: as in `next`.
                unsafe {
                    let f = |acc, item| f(acc, Self::lend(item));
                    self.cursor.fold(self.tables, Shape::of::<T, N>(), init, f)
                }
            }
        }

        impl<T, const N: usize> DoubleEndedIterator for $name<'_, T, N> {
            #[inline]
            fn next_back(&mut self) -> Option<Self::Item> {
                // SAFETY: as in `next`.
                unsafe { Some(Self::lend(self.cursor.next_back(self.tables, Shape::of::<T, N>())?)) }
            }
        }

        exact_iterator!([T, const N: usize] $name $name<'_, T, N>);
    };
}

impl<'a, T, const N: usize> Iter<'a, T, N> {
    /// # Safety
    ///
    /// The item comes from this iterator's cursor.
    #[inline]
    unsafe fn lend((index, place): (usize, *mut u8)) -> (usize, &'a T) {
        // SAFETY: the entry is occupied, and the pool is shared for `'a`.
        unsafe {
            // Said at this last step, it spares a `for` loop a test of each item against `None`.
            hint::assert_unchecked(!place.is_null());
            (index, &*place.cast())
        }
    }
}

impl<'a, T, const N: usize> IterMut<'a, T, N> {
    /// # Safety
    ///
    /// The item comes from this iterator's cursor, and is lent once.
    #[inline]
    unsafe fn lend((index, place): (usize, *mut u8)) -> (usize, &'a mut T) {
        // SAFETY: the entry is occupied, and the pool is borrowed exclusively for `'a`.
        unsafe {
            hint::assert_unchecked(!place.is_null());
            (index, &mut *place.cast())
        }
    }
}

borrowing_iterator!(Iter, &'a T);
borrowing_iterator!(IterMut, &'a mut T);

impl<T, const N: usize> Clone for Iter<'_, T, N> {
    fn clone(&self) -> Self {
        Self {
            cursor: self.cursor.clone(),
            ..*self
        }
    }
}

/// Implements the iterator traits for a cursor that removes each value from a [`Slot`] in its field
/// `pool`, so that the pool is whole whenever the iterator is dropped or forgotten.
macro_rules! removing_iterator {
    (
        [$($generics:tt)*] $name:ident $args:ty, $item:ty, $($slot:ident).+,
        |$pool:ident, $index:ident| $remove:expr
    ) => {
        impl<$($generics)*> Iterator for $args {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                // SAFETY: the only change to the pool is to vacate entries already yielded.
                let ($index, _) = unsafe { self.$($slot).+.step(&mut self.cursor) }?;
                let $pool = &mut self.pool;
                $remove
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.pool.len(), Some(self.pool.len()))
            }
        }

        impl<$($generics)*> DoubleEndedIterator for $args {
            #[inline]
            fn next_back(&mut self) -> Option<$item> {
                // SAFETY: as in `next`.
                let $index = unsafe { self.$($slot).+.step_back(&mut self.cursor) }?;
                let $pool = &mut self.pool;
                $remove
            }
        }

        $crate::api::iter::exact_iterator!([$($generics)*] $name $args);
    };
}

pub(super) use {exact_iterator, mapped_iterator, pool_iterator, removing_iterator};

removing_iterator!(
    [T, A: Allocator, const N: usize] IntoIter IntoIter<T, A, N>,
    (usize, T),
    pool,
    |pool, index| Some((index, pool.remove(index)?))
);
removing_iterator!(
    [T, A: Allocator, const N: usize] Drain Drain<'_, T, A, N>,
    T,
    pool,
    |pool, index| pool.remove(index)
);

impl<T, A: Allocator, const N: usize> Drop for Drain<'_, T, A, N> {
    fn drop(&mut self) {
        self.pool.clear();
    }
}

impl<T, A: Allocator, const N: usize> IntoIterator for Slot<T, A, N> {
    type Item = (usize, T);
    type IntoIter = IntoIter<T, A, N>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter {
            cursor: self.cursor(),
            pool: self,
        }
    }
}

impl<'a, T, A: Allocator, const N: usize> IntoIterator for &'a Slot<T, A, N> {
    type Item = (usize, &'a T);
    type IntoIter = Iter<'a, T, N>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T, A: Allocator, const N: usize> IntoIterator for &'a mut Slot<T, A, N> {
    type Item = (usize, &'a mut T);
    type IntoIter = IterMut<'a, T, N>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}
