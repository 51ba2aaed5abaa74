//! Several initialised values and arrays that own one allocation.

use alloc::alloc::handle_alloc_error;
use core::fmt;

use crate::init::{self, Init};
use crate::owned::{Memory, Owned};
use crate::shape::for_each_tuple;
use crate::{Array, Error, Shape, Value};

/// Values and arrays in one allocation, dropped in order when the block is.
///
/// ```
/// use blayout::{Array, Block, Value, init};
///
/// let mut block: Block<(Value<String>, Array<u32>)> =
///     Block::new((init::value("squares".to_owned()), init::array(4, |i| (i * i) as u32)));
///
/// block.parts_mut().1[0] = 100;
/// let (name, squares) = block.parts();
/// assert_eq!((name.as_str(), squares), ("squares", &[100, 1, 4, 9][..]));
/// ```
///
/// A block is `Clone` if all its parts are. It is always `Debug`, so it shows the types and lengths
/// of its parts; for their values, print [`parts`](Self::parts).
///
/// ```
/// # use blayout::{Block, init};
/// let block = Block::new((init::value(7u8), init::array(2, |i| i))).clone();
/// assert_eq!(format!("{block:?}"), "Block { shape: (Value<u8>, Array<usize>(2)), .. }");
/// assert_eq!(format!("{:?}", block.parts()), "(7, [0, 1])");
/// ```
///
/// A block cannot outlive what its parts borrow:
///
/// ```compile_fail,E0597
/// # use blayout::{Block, init};
/// let block;
/// let name = String::new();
/// block = Block::new(init::value(&name));
/// ```
pub struct Block<S: Contents> {
    // Fields drop in order: the parts, then the memory that they are in.
    parts: S::Owned,
    _memory: Memory,
}

impl<S: Contents> Block<S> {
    /// Allocates room for all the parts and initialises them in order. If an initialiser panics,
    /// what was made so far is dropped and the memory is freed.
    ///
    /// # Panics
    /// If the parts exceed `isize::MAX` bytes. A refusal by the allocator goes to
    /// [`handle_alloc_error`].
    #[inline]
    #[track_caller]
    pub fn new(init: impl Init<Shape = S>) -> Self {
        let layout = init
            .shape()
            .layout()
            .expect("the parts exceed `isize::MAX` bytes");
        let memory = Memory::new(layout).unwrap_or_else(|| handle_alloc_error(layout));
        Self::initialise(memory, init)
    }

    /// As [`new`](Self::new), but a failure is returned.
    ///
    /// # Errors
    /// [`Error::TooLarge`] or [`Error::OutOfMemory`], with the initialiser, which has not run.
    #[inline]
    pub fn try_new<I: Init<Shape = S>>(init: I) -> Result<Self, (Error, I)> {
        let layout = init.shape().layout();
        match layout.and_then(|layout| Memory::new(layout).ok_or(Error::OutOfMemory)) {
            Ok(memory) => Ok(Self::initialise(memory, init)),
            Err(error) => Err((error, init)),
        }
    }

    #[inline]
    fn initialise(mut memory: Memory, init: impl Init<Shape = S>) -> Self {
        let parts = init
            .shape()
            .split(memory.bytes())
            .expect("the memory has the shape's layout");
        // SAFETY: `memory` is dropped after the parts, on unwinding too, and is not used before.
        let parts = unsafe { init.write(parts) };
        Self {
            parts,
            _memory: memory,
        }
    }

    /// The parts: `&T` for a value and `&[T]` for an array, in the shape's tuple.
    #[inline]
    pub fn parts(&self) -> S::Ref<'_> {
        S::borrow(&self.parts)
    }

    /// The parts, all mutable at once.
    #[inline]
    pub fn parts_mut(&mut self) -> S::Mut<'_> {
        S::borrow_mut(&mut self.parts)
    }
}

impl<S: CloneContents> Clone for Block<S> {
    fn clone(&self) -> Self {
        Self::new(S::clones(&self.parts))
    }
}

impl<S: Contents> fmt::Debug for Block<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Block")
            .field("shape", &S::shape_of(&self.parts))
            .finish_non_exhaustive()
    }
}

/// A [`Shape`] that a [`Block`] can hold: one made of [`Value`]s and [`Array`]s.
pub trait Contents: Shape + fmt::Debug {
    /// Shared references to the initialised parts.
    type Ref<'a>
    where
        Self: 'a;

    /// Mutable references to the initialised parts.
    type Mut<'a>
    where
        Self: 'a;

    #[doc(hidden)]
    type Owned;

    #[doc(hidden)]
    fn shape_of(parts: &Self::Owned) -> Self;

    #[doc(hidden)]
    fn borrow<'a>(parts: &'a Self::Owned) -> Self::Ref<'a>
    where
        Self: 'a;

    #[doc(hidden)]
    fn borrow_mut<'a>(parts: &'a mut Self::Owned) -> Self::Mut<'a>
    where
        Self: 'a;
}

/// [`Contents`] whose values and elements are all `Clone`, which makes their [`Block`] `Clone`.
pub trait CloneContents: Contents {
    #[doc(hidden)]
    fn clones(parts: &Self::Owned) -> impl Init<Shape = Self>;
}

impl<T: Clone> CloneContents for Value<T> {
    fn clones(part: &Owned<T>) -> impl Init<Shape = Self> {
        init::value(part.get().clone())
    }
}

impl<T: Clone> CloneContents for Array<T> {
    fn clones(part: &Owned<[T]>) -> impl Init<Shape = Self> {
        let elements = part.get();
        init::array(elements.len(), move |index| elements[index].clone())
    }
}

macro_rules! single_contents {
    ($Shape:ident holds $Part:ty, |$part:pat_param| $shape:expr) => {
        impl<T> Contents for $Shape<T> {
            type Ref<'a>
                = &'a $Part
            where
                Self: 'a;
            type Mut<'a>
                = &'a mut $Part
            where
                Self: 'a;
            type Owned = Owned<$Part>;

            fn shape_of($part: &Self::Owned) -> Self {
                $shape
            }

            fn borrow<'a>(part: &'a Self::Owned) -> Self::Ref<'a>
            where
                Self: 'a,
            {
                part.get()
            }

            fn borrow_mut<'a>(part: &'a mut Self::Owned) -> Self::Mut<'a>
            where
                Self: 'a,
            {
                part.get_mut()
            }
        }
    };
}
single_contents!(Value holds T, |_| Value::new());
single_contents!(Array holds [T], |part| Array::new(part.get().len()));

macro_rules! tuple_contents {
    ($($Part:ident $part:ident),+) => {
        impl<$($Part: Contents),+> Contents for ($($Part,)+) {
            type Ref<'a> = ($($Part::Ref<'a>,)+) where Self: 'a;
            type Mut<'a> = ($($Part::Mut<'a>,)+) where Self: 'a;
            type Owned = ($($Part::Owned,)+);

            fn shape_of(($($part,)+): &Self::Owned) -> Self {
                ($($Part::shape_of($part),)+)
            }

            fn borrow<'a>(($($part,)+): &'a Self::Owned) -> Self::Ref<'a> where Self: 'a {
                ($($Part::borrow($part),)+)
            }

            fn borrow_mut<'a>(($($part,)+): &'a mut Self::Owned) -> Self::Mut<'a> where Self: 'a {
                ($($Part::borrow_mut($part),)+)
            }
        }

        impl<$($Part: CloneContents),+> CloneContents for ($($Part,)+) {
            fn clones(($($part,)+): &Self::Owned) -> impl Init<Shape = Self> {
                ($($Part::clones($part),)+)
            }
        }
    };
}
for_each_tuple!(tuple_contents);
