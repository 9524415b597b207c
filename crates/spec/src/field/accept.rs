//! Which values a field can hold.

use tagwire_core::Value;

use super::{FieldDef, FieldType};

impl FieldDef {
    /// True if the field can be emitted with `value`.
    pub fn accepts(&self, value: &Value) -> bool {
        self.bytes_of(value).is_ok()
    }

    /// Its simplest value: 0, zeros, or its first choice.
    pub fn zero(&self) -> Value {
        let size = self.size();
        match self.kind {
            FieldType::Flag => Value::Flag(false),
            FieldType::Choice([(_, word), ..]) | FieldType::Keyword([(_, word), ..]) => {
                Value::Word(word)
            }
            FieldType::Lookup([number, ..]) => Value::Number(*number),
            FieldType::Bytes(_) | FieldType::Iso11784 => Value::hex(&vec![0; size.min]),
            FieldType::Text(_) => Value::text("0".repeat((size.min / size.step).max(1))),
            _ => Value::Number(0),
        }
    }
}
