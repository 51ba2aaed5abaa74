//! A record's name, as it is typed and as it is shown.

use std::ffi::OsString;
use std::fmt::{self, Write};

use clap::builder::{OsStringValueParser, TypedValueParser};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name(pub(crate) Vec<u8>);

impl Name {
    /// Takes an argument's bytes, so that on Unix a name need not be text.
    pub(crate) fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text: OsString| match text.into_encoded_bytes() {
            bytes if bytes.len() <= u8::MAX.into() => Ok(Self(bytes)),
            _ => Err("a name has at most 255 bytes"),
        })
    }

    /// One word that tells it from any other name, and that `printf %b` turns back into it.
    pub(crate) fn escaped(&self) -> impl fmt::Display {
        let in_hex = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        fmt::from_fn(move |f| {
            for chunk in self.0.utf8_chunks() {
                for c in chunk.valid().chars() {
                    let is_visible = c.is_ascii_graphic() || c.escape_debug().len() == 1;
                    match c {
                        '\\' => f.write_str(r"\\")?,
                        _ if is_visible && !c.is_whitespace() => f.write_char(c)?,
                        _ => in_hex(f, c.encode_utf8(&mut [0; 4]).as_bytes())?,
                    }
                }
                in_hex(f, chunk.invalid())?;
            }
            Ok(())
        })
    }

    /// Its members of a JSON object. JSON strings hold only text, so other bytes go in hex.
    pub(crate) fn to_json(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            let Ok(text) = str::from_utf8(&self.0) else {
                f.write_str(r#""name": null, "name_hex": ""#)?;
                self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
                return f.write_char('"');
            };
            f.write_str(r#""name": ""#)?;
            for c in text.chars() {
                match c {
                    '"' | '\\' => write!(f, "\\{c}")?,
                    // Whatever could steer a terminal, or pass for the end of a line.
                    '\0'..' ' | '\x7f'..='\u{9f}' | '\u{2028}' | '\u{2029}' => {
                        write!(f, "\\u{:04x}", u32::from(c))?;
                    }
                    _ => f.write_char(c)?,
                }
            }
            f.write_char('"')
        })
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match str::from_utf8(&self.0) {
            Ok(text) => write!(f, "{text:?}"),
            Err(_) => write!(f, "\"{}\"", self.0.escape_ascii()),
        }
    }
}
