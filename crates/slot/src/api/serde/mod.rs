//! The serialised form, which holds all that decides a pool's later behaviour.
//!
//! ```text
//! Slot          struct { values: [(index, value)], free: [index] }
//! KeyedSlot     struct { generation: u64, slot: a Slot of (generation, value) }
//! TypedSlot     struct { generations: [u32], slot: a Slot }
//! SecondaryMap  [(key, value)]
//! Key           (index, generation)
//! ShortKey      "3v1" in text, and otherwise (u32, u32)
//! ```
//!
//! Indices are `u64`. `free` is the free list from its head. The mark is not stored: it is the
//! lowest index that neither list names.

mod keys;
mod load;
mod load_keyed;
mod record;
mod save;

pub use load::{DEFAULT_INDEX_LIMIT, Loader};

use record::Form;

const SLOT: Form = Form {
    name: "Slot",
    fields: &["values", "free"],
};

const KEYED_SLOT: Form = Form {
    name: "KeyedSlot",
    fields: &["generation", "slot"],
};

const TYPED_SLOT: Form = Form {
    name: "TypedSlot",
    fields: &["generations", "slot"],
};
