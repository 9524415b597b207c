//! The display filter fields that the descriptions need, each with its type in Wireshark.

use serde_json::{Value, json};
use tagwire_core::bitfield::{BitField, BitType};
use tagwire_spec::{Description, Family, FieldDef, FieldType};

/// A field's name, and the name of its `ProtoField` constructor.
type Typed = (&'static str, &'static str);

const STRING: &str = "string";
const BOOL: &str = "bool";
const UINT32: &str = "uint32";
/// For the numbers that may be negative or wider than 32 bits.
const DOUBLE: &str = "double";

/// The names that `dissector.lua` takes for what every frame has.
const RESERVED: [&str; 10] = [
    "name",
    "from",
    "protocol",
    "status",
    "status_text",
    "node",
    "request",
    "latency",
    "finding",
    "expert",
];

/// The fields that the interpreter adds by itself.
const IMPLICIT: [Typed; 9] = [
    ("id", STRING),
    ("unverified_id", STRING),
    ("config", STRING),
    ("text", STRING),
    ("arguments", STRING),
    ("country", UINT32),
    ("animal", BOOL),
    ("sequence", UINT32),
    ("unlisted_value", UINT32),
];

/// A row for each name and type. A filter name has one type, so a second type gets a suffix.
/// The built-in readers come first, so that a user's description renames none of their fields.
pub(super) fn table(readers: &[&Description]) -> Value {
    let mut readers = readers.to_vec();
    readers.sort_by_key(|reader| !reader.is_builtin);
    let commands = readers.iter().flat_map(|reader| reader.commands);
    let described = (commands.flat_map(|command| command.layouts()))
        .flat_map(|layout| layout.fields())
        .flat_map(of_field);
    let configs = Family::all().flat_map(Family::layouts).flatten();
    let all = IMPLICIT.into_iter().chain(configs.map(of_bits));

    let (mut known, mut rows) = (Vec::<Typed>::new(), Vec::new());
    for (name, kind) in all.chain(described) {
        if !known.contains(&(name, kind)) {
            let is_taken = RESERVED.contains(&name) || known.iter().any(|it| it.0 == name);
            let filter = match is_taken {
                true => format!("tagwire.{name}.{kind}"),
                false => format!("tagwire.{name}"),
            };
            known.push((name, kind));
            rows.push(json!({"name": name, "kind": kind, "filter": filter}));
        }
    }
    rows.into()
}

fn of_field(field: &FieldDef) -> Vec<Typed> {
    let kinds = match field.kind {
        FieldType::Filler(_) | FieldType::Iso11784 => vec![],
        FieldType::Number(integer) => vec![if integer.signed { DOUBLE } else { UINT32 }],
        FieldType::Lookup(numbers) => vec![of_numbers(numbers)],
        FieldType::Flag => vec![BOOL],
        FieldType::Keyword(words) => (words.iter())
            .map(|(_, word)| word.parse::<bool>().map_or(STRING, |_| BOOL))
            .collect(),
        FieldType::Choice(_) | FieldType::Bytes(_) | FieldType::Text(_) => vec![STRING],
    };
    (kinds.into_iter().map(|kind| (field.name, kind)))
        .chain(
            field
                .scaled
                .map(|it| (it.name, of_numbers(&[it.scale, it.offset]))),
        )
        .chain(field.bits.iter().map(of_bits))
        .collect()
}

fn of_bits(bits: &BitField) -> Typed {
    let kind = match bits.kind {
        BitType::Flag | BitType::InvertedFlag => BOOL,
        BitType::Choice(..) => STRING,
        BitType::Lookup(numbers) => of_numbers(numbers),
        BitType::Number { .. } => {
            let number = |word| bits.read(word).and_then(|it| it.as_number());
            of_numbers(&[0, u64::MAX].map(|word| number(word).unwrap_or(0)))
        }
    };
    (bits.name, kind)
}

fn of_numbers(numbers: &[i64]) -> &'static str {
    match numbers.iter().all(|number| u32::try_from(*number).is_ok()) {
        true => UINT32,
        false => DOUBLE,
    }
}
