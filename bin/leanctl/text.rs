//! Showing bytes that need not be text, and may be meant to fool a terminal.

use std::fmt::{self, Display, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};

/// A key, value or name. Both of its forms can be turned back into the same bytes.
///
/// Displayed, it has backslash escapes. In JSON it is a string if it is UTF-8, and else
/// `{"hex": "…"}`.
#[derive(Clone, Copy)]
pub struct Text<'a>(pub &'a [u8]);

/// Whether `character` could move the cursor, end the line or reorder the text around it.
pub fn is_unruly(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if character == '\\' || is_unruly(character) {
                    character.encode_utf8(&mut [0; 4]).as_bytes().escape_ascii().fmt(f)?;
                } else {
                    f.write_char(character)?;
                }
            }
            chunk.invalid().escape_ascii().fmt(f)?;
        }
        Ok(())
    }
}

impl Serialize for Text<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Ok(text) = str::from_utf8(self.0) {
            return serializer.serialize_str(text);
        }
        let hex = fmt::from_fn(|f| self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}")));
        let mut object = serializer.serialize_map(Some(1))?;
        object.serialize_entry("hex", &hex.to_string())?;
        object.end()
    }
}
