#![doc = include_str!("../README.md")]
#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod algo;
mod api;
mod error;
mod repr;

pub use allocator_api2;
#[cfg(feature = "bitvec")]
pub use bitvec;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub use serde as __serde;

pub use api::global::Global;
pub use api::iter::{Drain, IntoIter, Iter, IterMut};
pub use api::keyed::iter::{KeyedDrain, KeyedIntoIter, KeyedIter, KeyedIterMut};
pub use api::keyed::key::{Key, KeyType, ShortKey};
pub use api::keyed::{KeyedSlot, TypedSlot};
pub use api::pinned::{IterPinMut, PinSlot};
pub use api::report::Stats;
pub use api::secondary::SecondaryMap;
pub use api::secondary::entry::{SecondaryEntry, SecondaryOccupiedEntry, SecondaryVacantEntry};
pub use api::secondary::iter::{
    SecondaryDrain, SecondaryIntoIter, SecondaryIter, SecondaryIterMut,
};
#[cfg(feature = "serde")]
pub use api::serde::{DEFAULT_INDEX_LIMIT, Loader};
pub use api::slot::Slot;
pub use api::vacant::VacantEntry;
pub use error::{Damage, DamageKind, Error, InsertError};
pub use repr::buffer::Buffer;
pub use repr::shape::DEFAULT_LEAF_LEN;

#[cfg(doctest)]
#[doc = include_str!("../tests/compile_fail.md")]
struct CompileFail;
