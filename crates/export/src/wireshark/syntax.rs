//! JSON values as Lua source.

use serde_json::Value;

/// Declares the local variable `name`.
pub(super) fn declaration(name: &str, value: &Value) -> String {
    format!("local {name} = {}\n", expression(value, 0))
}

/// Keys must be Lua names. Those that are null or false are left out, since Lua reads them as nil.
fn expression(value: &Value, depth: usize) -> String {
    let items: Vec<String> = match value {
        Value::Array(items) => items.iter().map(|it| expression(it, depth + 1)).collect(),
        Value::Object(pairs) => (pairs.iter())
            .filter(|(_, value)| !matches!(value, Value::Null | Value::Bool(false)))
            .map(|(key, value)| format!("{key} = {}", expression(value, depth + 1)))
            .collect(),
        Value::String(text) => return string(text),
        Value::Null => return "false".to_owned(),
        plain => return plain.to_string(),
    };
    // Each command gets a line, which keeps the file short and searchable.
    let is_long = items.iter().map(String::len).sum::<usize>() > 100;
    match depth < 3 && is_long {
        true => {
            let indent = "  ".repeat(depth);
            let items = items.join(&format!(",\n{indent}  "));
            format!("{{\n{indent}  {items},\n{indent}}}")
        }
        false => format!("{{{}}}", items.join(", ")),
    }
}

/// A string literal in printable ASCII. Every version of Lua has the three-digit decimal escape.
fn string(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b' '..=b'~' if !b"\"\\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn no_text_ends_its_string() {
        let value = json!({"text": "a\"b\\1 ]] --é\n", "absent": null});
        assert_eq!(
            declaration("T", &value),
            "local T = {text = \"a\\034b\\0921 ]] --\\195\\169\\010\"}\n"
        );
    }
}
