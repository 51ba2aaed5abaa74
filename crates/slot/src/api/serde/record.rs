//! Writes and reads a struct of two fields, in formats that name fields and in those that do not.

use core::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, SerializeStruct, Serializer};

#[derive(Clone, Copy)]
pub(super) struct Form {
    pub(super) name: &'static str,
    pub(super) fields: &'static [&'static str; 2],
}

/// Takes in a struct's fields, each once, in whichever order they come.
pub(super) trait Fields<'de> {
    fn first<D: Deserializer<'de>>(&mut self, field: D) -> Result<(), D::Error>;
    fn second<D: Deserializer<'de>>(&mut self, field: D) -> Result<(), D::Error>;
}

impl Form {
    pub(super) fn write<S: Serializer>(
        self,
        serializer: S,
        first: &impl Serialize,
        second: &impl Serialize,
    ) -> Result<S::Ok, S::Error> {
        let mut record = serializer.serialize_struct(self.name, self.fields.len())?;
        record.serialize_field(self.fields[0], first)?;
        record.serialize_field(self.fields[1], second)?;
        record.end()
    }

    pub(super) fn read<'de, D: Deserializer<'de>>(
        self,
        deserializer: D,
        fields: &mut impl Fields<'de>,
    ) -> Result<(), D::Error> {
        let mut record = Record {
            form: self,
            fields,
            unread: self.fields.map(Some),
        };
        deserializer.deserialize_struct(self.name, self.fields, &mut record)?;
        // A deserializer can report success without having run a visitor or a seed.
        match record.unread.into_iter().flatten().next() {
            Some(name) => Err(de::Error::missing_field(name)),
            None => Ok(()),
        }
    }
}

struct Record<'a, F> {
    form: Form,
    fields: &'a mut F,
    /// The name of each field that has not been read to its end.
    unread: [Option<&'static str>; 2],
}

impl<'de, F: Fields<'de>> Visitor<'de> for &mut Record<'_, F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "struct {}", self.form.name)
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut seq: S) -> Result<(), S::Error> {
        if seq.next_element_seed(Field(0, self))?.is_some() {
            seq.next_element_seed(Field(1, self))?;
        }
        Ok(())
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<(), M::Error> {
        let (names, mut seen) = (self.form.fields, [false; 2]);
        while let Some(position) = map.next_key_seed(FieldName(names))? {
            match seen.get_mut(position) {
                Some(seen @ false) => *seen = true,
                _ => return Err(de::Error::duplicate_field(names[position.min(1)])),
            }
            map.next_value_seed(Field(position, self))?;
        }
        Ok(())
    }
}

/// Reads the field at a position.
struct Field<'a, 'b, F>(usize, &'a mut Record<'b, F>);

impl<'de, F: Fields<'de>> DeserializeSeed<'de> for Field<'_, '_, F> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, field: D) -> Result<(), D::Error> {
        let Self(position, record) = self;
        match position {
            0 => record.fields.first(field),
            _ => record.fields.second(field),
        }?;
        record.unread[position] = None;
        Ok(())
    }
}

/// Reads a field's name or number, and gives its position.
struct FieldName(&'static [&'static str; 2]);

impl<'de> DeserializeSeed<'de> for FieldName {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, name: D) -> Result<usize, D::Error> {
        name.deserialize_identifier(self)
    }
}

impl Visitor<'_> for FieldName {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` or `{}`", self.0[0], self.0[1])
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<usize, E> {
        match number {
            0 | 1 => Ok(number as usize),
            _ => Err(E::invalid_value(de::Unexpected::Unsigned(number), &self)),
        }
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<usize, E> {
        let position = self.0.iter().position(|&known| known == name);
        position.ok_or_else(|| E::unknown_field(name, self.0))
    }

    fn visit_bytes<E: de::Error>(self, name: &[u8]) -> Result<usize, E> {
        match str::from_utf8(name) {
            Ok(name) => self.visit_str(name),
            Err(_) => Err(E::invalid_value(de::Unexpected::Bytes(name), &self)),
        }
    }
}
