//! The saved forms of keys, and of a value with its stamp.

use core::fmt;
use core::num::NonZeroU64;

use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};
use serde::ser::{Serialize, Serializer};

use crate::api::keyed::Stamped;
use crate::{Key, ShortKey};

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.index() as u64, self.generation()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // serde reads a `usize` as a `u64`, and refuses one that does not fit.
        let (index, generation) = Deserialize::deserialize(input)?;
        Ok(Self::new(index, generation))
    }
}

/// In a text format it is a string such as `"3v1"`, so it can be the key of a JSON object.
impl Serialize for ShortKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(&format_args!("{}v{}", self.index, self.generation))
        } else {
            (self.index, self.generation).serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for ShortKey {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        if input.is_human_readable() {
            // Inside an untagged enum or a flattened struct, serde calls a binary format
            // human-readable too. So the input, not the hint, says which form it holds.
            input.deserialize_any(EitherForm)
        } else {
            input.deserialize_tuple(2, EitherForm)
        }
    }
}

struct EitherForm;

impl<'de> Visitor<'de> for EitherForm {
    type Value = ShortKey;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key: an index and a generation from 1, both below 2^31, such as \"3v1\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<ShortKey, E> {
        let key = text.split_once('v').and_then(|(index, generation)| {
            ShortKey::new(index.parse().ok()?, generation.parse().ok()?)
        });
        key.ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }

    fn visit_seq<S: de::SeqAccess<'de>>(self, mut parts: S) -> Result<ShortKey, S::Error> {
        let too_short = |len| de::Error::invalid_length(len, &self);
        let index = parts.next_element()?.ok_or_else(|| too_short(0))?;
        let generation: u32 = parts.next_element()?.ok_or_else(|| too_short(1))?;
        ShortKey::new(index, generation).ok_or_else(|| {
            let wrong = if generation == 0 {
                0
            } else {
                generation.max(index)
            };
            de::Error::invalid_value(Unexpected::Unsigned(wrong.into()), &self)
        })
    }
}

/// Gives a type of [`key!`](crate::key) the saved form of its [`ShortKey`].
#[doc(hidden)]
#[macro_export]
macro_rules! __key_serde {
    ($name:ident) => {
        impl $crate::__serde::Serialize for $name {
            fn serialize<__S: $crate::__serde::Serializer>(
                &self,
                serializer: __S,
            ) -> ::core::result::Result<__S::Ok, __S::Error> {
                $crate::__serde::Serialize::serialize(&self.0, serializer)
            }
        }

        impl<'de> $crate::__serde::Deserialize<'de> for $name {
            fn deserialize<__D: $crate::__serde::Deserializer<'de>>(
                input: __D,
            ) -> ::core::result::Result<Self, __D::Error> {
                $crate::__serde::Deserialize::deserialize(input).map(Self)
            }
        }
    };
}

impl<T: Serialize> Serialize for Stamped<NonZeroU64, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.stamp, &self.value).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Stamped<NonZeroU64, T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(input).map(|(stamp, value)| Self { stamp, value })
    }
}

impl<T: Serialize> Serialize for Stamped<(), T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value.serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Stamped<(), T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(input).map(|value| Self { stamp: (), value })
    }
}
