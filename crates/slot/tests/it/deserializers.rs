//! A deserializer that reports what it has not done gets an error, and no pool.

use std::mem;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor, value};
use slot::{KeyedSlot, Loader, ShortKey, Slot, TypedSlot};

#[derive(Clone, Copy, Debug)]
enum Lie {
    /// It never calls the visitor.
    SkipsAll,
    /// It never calls the seed of this field.
    Skips(usize),
    /// It gives this field's seed bad input, and hides the error.
    Hides(usize),
    /// It makes up the position of a field.
    NamesNoField,
}

/// Reads a struct whose fields have these texts.
struct Liar {
    lie: Lie,
    fields: [&'static str; 2],
    at: usize,
}

/// Makes up a `()` or a `usize`. Safe code can do the same with a checked cast.
fn forge<T>() -> T {
    let mut forged = mem::MaybeUninit::<T>::uninit();
    assert!(["()", "usize"].contains(&std::any::type_name::<T>()));
    // SAFETY: any bytes are valid in those two types.
    unsafe {
        forged.as_mut_ptr().write_bytes(7, 1);
        forged.assume_init()
    }
}

impl<'de> Deserializer<'de> for Liar {
    type Error = value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        match self.lie {
            Lie::SkipsAll => Ok(forge()),
            Lie::NamesNoField => visitor.visit_map(self),
            _ => visitor.visit_seq(self),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> SeqAccess<'de> for Liar {
    type Error = value::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Self::Error> {
        let at = self.at;
        self.at += 1;
        let read = |text| seed.deserialize(&mut serde_json::Deserializer::from_str(text));
        Ok(Some(match self.lie {
            Lie::Skips(field) if field == at => forge(),
            Lie::Hides(field) if field == at => read("[1, {").unwrap_or_else(|_| forge()),
            _ => read(self.fields[at]).map_err(Error::custom)?,
        }))
    }
}

impl<'de> MapAccess<'de> for Liar {
    type Error = value::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        _: S,
    ) -> Result<Option<S::Value>, Self::Error> {
        Ok(Some(forge()))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, _: S) -> Result<S::Value, Self::Error> {
        Ok(forge())
    }
}

/// Loads into a pool that has held a value: with each lie, and then without one.
fn only_the_truth_loads<P: Default>(fill: fn(&mut P), fields: [&'static str; 2]) -> P
where
    Loader<P>: for<'de> DeserializeSeed<'de, Value = P>,
{
    let load = |lie| {
        let mut pool = P::default();
        fill(&mut pool);
        Loader::new(pool).deserialize(Liar { lie, fields, at: 0 })
    };
    let of_fields = [0, 1].map(|field| [Lie::Skips(field), Lie::Hides(field)]);
    for &lie in [[Lie::SkipsAll, Lie::NamesNoField]]
        .iter()
        .chain(&of_fields)
        .flatten()
    {
        assert!(load(lie).is_err(), "{lie:?}");
    }
    load(Lie::Skips(2)).unwrap()
}

const EMPTY: &str = r#"{"values": [], "free": []}"#;

#[test]
fn a_field_that_was_not_read_to_its_end_is_missing() {
    let fill = |pool: &mut Slot<String>| _ = pool.insert("old".into());
    assert!(only_the_truth_loads(fill, ["[]", "[]"]).is_empty());

    let fill = |pool: &mut KeyedSlot<String>| _ = pool.insert("old".into());
    assert!(only_the_truth_loads(fill, ["1", EMPTY]).is_empty());

    let fill = |pool: &mut TypedSlot<ShortKey, String>| _ = pool.insert("old".into());
    let pool = only_the_truth_loads(fill, ["[1]", EMPTY]);
    assert_eq!(pool.get(ShortKey::from_bits(1 << 32).unwrap()), None);
}
