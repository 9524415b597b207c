//! The values that go to and come from a description's layouts.

use tagwire_core::Value;

/// What a frame is built from.
pub(crate) type Values = Vec<(&'static str, Value)>;

/// One named run of bytes.
pub(crate) fn hex(name: &'static str, bytes: &[u8]) -> (&'static str, Value) {
    (name, Value::hex(bytes))
}

/// One named number.
pub(crate) fn number(name: &'static str, number: impl Into<i64>) -> (&'static str, Value) {
    (name, Value::Number(number.into()))
}

/// The fields of a frame. One that it lacks reads as empty, 0 or false.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fields(pub(crate) Values);

impl Fields {
    pub(crate) fn get(&self, name: &str) -> Option<&Value> {
        let (_, value) = self.0.iter().find(|(its, _)| *its == name)?;
        Some(value)
    }

    pub(crate) fn number(&self, name: &str) -> usize {
        self.get(name).and_then(Value::as_number).unwrap_or(0) as usize
    }

    pub(crate) fn flag(&self, name: &str) -> bool {
        self.get(name) == Some(&Value::Flag(true))
    }

    pub(crate) fn word(&self, name: &str) -> &'static str {
        match self.get(name) {
            Some(Value::Word(word)) => word,
            _ => "",
        }
    }

    pub(crate) fn bytes(&self, name: &str) -> &[u8] {
        self.get(name).and_then(Value::as_bytes).unwrap_or(&[])
    }

    pub(crate) fn byte(&self, name: &str) -> u8 {
        self.bytes(name).first().copied().unwrap_or(0)
    }

    pub(crate) fn page(&self, name: &str) -> [u8; 4] {
        self.bytes(name).try_into().unwrap_or_default()
    }
}
