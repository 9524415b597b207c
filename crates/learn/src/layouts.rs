//! The fields of a command's request and replies, as a description writes them.

use std::collections::{BTreeMap, BTreeSet};

use crate::commands::Command;
use crate::framing::is_text;
use crate::id::{Form, Place};

/// The most layouts of one reply that are listed by size.
const MOST_LISTED: usize = 24;

/// Writes lists of fields, and collects the types that they need.
pub(crate) struct Layouts {
    /// True if only the sizes of its fields say where a frame ends, so that they must be exact.
    pub(crate) is_implied: bool,
    /// Each type's definition, by its name.
    pub(crate) types: BTreeMap<String, String>,
}

fn list(fields: impl IntoIterator<Item = String>) -> String {
    let quoted = Vec::from_iter(fields.into_iter().map(|it| format!("\"{it}\"")));
    format!("[{}]", quoted.join(", "))
}

fn sizes(data: &[&[u8]]) -> BTreeSet<usize> {
    data.iter().map(|it| it.len()).collect()
}

impl Layouts {
    /// One layout for all of `data`.
    pub(crate) fn covering(&mut self, data: &[&[u8]]) -> String {
        let sizes = sizes(data);
        let (least, most) = (*sizes.first().unwrap_or(&0), *sizes.last().unwrap_or(&0));
        let is_words = most >= 4 && data.iter().all(|it| is_text(it));
        let base = if is_words { "text" } else { "bytes" };
        list(match sizes.len() {
            _ if most == 0 => vec![],
            1 => vec![format!("payload: {base}({most})")],
            _ if self.is_implied && data.iter().all(|it| is_counted(it)) => {
                let definition = "{ base = \"bytes(0..255)\", count = \"byte_count\" }";
                self.types
                    .insert("counted".to_owned(), definition.to_owned());
                vec!["byte_count: u8".to_owned(), "payload: counted".to_owned()]
            }
            _ if self.is_implied => vec![format!("payload: {base}({least}..{most})")],
            // The capture need not have shown the shortest and the longest.
            _ => vec![format!(
                "payload: {base}({}..{})",
                least / 2,
                most + most / 2
            )],
        })
    }

    fn with_id(&mut self, size: usize, Place { bytes, form }: &Place) -> String {
        let len = bytes.len();
        let id = match form {
            Form::Bytes => format!("bytes({len})"),
            Form::Text => format!("text({len})"),
            Form::Reversed => {
                let definition = format!("{{ base = \"bytes({len})\", reversed = true }}");
                self.types.insert(format!("reversed_{len}"), definition);
                format!("reversed_{len}")
            }
        };
        let other = |name: &str, len: usize| (len > 0).then(|| format!("{name}: bytes({len})"));
        let fields = [
            other("before_id", bytes.start),
            Some(format!("id: {id}")),
            other("after_id", size - bytes.end),
        ];
        list(fields.into_iter().flatten())
    }

    /// The layouts of the replies to `command`, each with its opcode if that is not the request's.
    pub(crate) fn of_replies(&mut self, command: &Command) -> Vec<(Option<u8>, String)> {
        let mut layouts = Vec::new();
        for opcode in BTreeSet::from_iter(command.replies.iter().map(|it| it.opcode)) {
            let data = command.replies.iter().filter(|it| it.opcode == opcode);
            let (ids, plain): (Vec<_>, Vec<_>) = data
                .map(|it| it.data)
                .partition(|it| command.ids.contains_key(&it.len()));
            let mut fields = Vec::from_iter(
                sizes(&ids)
                    .iter()
                    .map(|it| self.with_id(*it, &command.ids[it])),
            );
            let sizes = sizes(&plain);
            let is_listed = match self.is_implied {
                true => sizes.len() <= MOST_LISTED && !plain.iter().all(|it| is_counted(it)),
                false => sizes.len() <= 2,
            };
            if is_listed {
                for size in sizes {
                    let alike = plain.iter().copied().filter(|it| it.len() == size);
                    fields.push(self.covering(&Vec::from_iter(alike)));
                }
            } else if !plain.is_empty() {
                fields.push(self.covering(&plain));
            }
            let opcode = opcode.filter(|it| Some(*it) != command.opcode);
            layouts.extend(fields.into_iter().map(|it| (opcode, it)));
        }
        layouts
    }
}

/// True if the first byte counts the others.
fn is_counted(data: &[u8]) -> bool {
    data.first()
        .is_some_and(|it| usize::from(*it) + 1 == data.len())
}
