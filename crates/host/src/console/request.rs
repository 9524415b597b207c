//! The meaning of a line from the host.

use tagwire_core::text::nearest;
use tagwire_core::{Bytes, Code, Frame, Role, Severity};
use tagwire_spec::names::{ABORTED, EMPTY_LINE, UNKNOWN};
use tagwire_spec::text::{Notation, Token, push_text, tokens};
use tagwire_spec::{Command, Console, Layout};

use super::syntax::Syntax;
use crate::findings::withdraw_id;
use crate::message::{self, RequestContext};
use crate::pages::DataForm;

pub(super) fn check_ending(frame: &mut Frame) {
    if !frame
        .bytes()
        .last()
        .copied()
        .is_some_and(Console::is_line_end)
    {
        frame.raise(
            Code::Truncated,
            Severity::Error,
            "expected the line to end in CR, but it stops short",
        );
    }
}

/// Adds the fields in `words`, or none of them if one is wrong.
pub(super) fn parse_words(
    frame: &mut Frame,
    layout: Layout,
    words: &[Token],
    notation: Notation,
) -> Result<(), String> {
    let before = frame.fields.len();
    layout
        .parse_words(words, notation, frame)
        .inspect_err(|_| frame.fields.truncate(before))
}

impl Syntax {
    /// Names a line of the host's, whole or aborted, and fills in its fields.
    pub(super) fn read_request(
        &self,
        frame: &mut Frame,
        is_aborted: bool,
    ) -> (Option<&'static Command>, RequestContext) {
        let bytes = Bytes::from_slice(frame.bytes());
        let (words, nothing) = (
            self.request_words(&bytes),
            (None, RequestContext::default()),
        );
        if is_aborted {
            (frame.name, frame.role) = (ABORTED, Role::Aborted);
            push_text(frame, "text", &bytes, &words, words.len() > 1);
            return nothing;
        }
        if !self.keystrokes {
            check_ending(frame);
        }
        let Some((mnemonic, arguments)) = words.split_first() else {
            (frame.name, frame.role) = (EMPTY_LINE, Role::EmptyLine);
            return nothing;
        };
        let Some(command) = self.description.with_mnemonic(mnemonic.text) else {
            // An unknown keystroke may be the first digit of a secret.
            let words = if self.keystrokes {
                tokens(&bytes, 0)
            } else {
                words.clone()
            };
            self.read_unknown(frame, &bytes, &words);
            return nothing;
        };
        message::name(frame, command, Role::Request);
        let may_be_secret = || {
            command
                .request
                .iter()
                .any(|field| field.secret || field.name == "data")
        };
        if command.is_undocumented {
            push_text(frame, "arguments", &bytes, arguments, may_be_secret());
        }
        match parse_words(frame, command.request, arguments, self.notation) {
            Err(message) if !command.is_undocumented => {
                push_text(frame, "arguments", &bytes, arguments, may_be_secret());
                frame.raise(Code::BadLength, Severity::Error, message);
                let page = command.memory.and_then(|it| it.page).map(|it| it as u32);
                (
                    Some(command),
                    RequestContext {
                        page,
                        ..RequestContext::default()
                    },
                )
            }
            _ => {
                let context =
                    message::explain_request(frame, command, DataForm::Words(self.notation));
                if frame.is_damaged() {
                    withdraw_id(frame);
                }
                (Some(command), context)
            }
        }
    }

    fn read_unknown(&self, frame: &mut Frame, bytes: &[u8], words: &[Token]) {
        (frame.name, frame.role) = (UNKNOWN, Role::Request);
        let mnemonics = || {
            self.description
                .commands
                .iter()
                .filter_map(|row| row.mnemonics.first().copied())
        };
        let longest = mnemonics().map(str::len).max().unwrap_or(0) + 1;
        let word = std::str::from_utf8(words[0].text).ok().filter(|word| {
            word.len() <= longest
                && word.bytes().all(|it| it.is_ascii_alphanumeric())
                && !word.bytes().all(|it| it.is_ascii_hexdigit())
        });
        let Some(word) = word else {
            push_text(
                frame,
                "text",
                bytes,
                words,
                words.len() > 1 || words[0].text.len() > 3,
            );
            return frame.raise(
                Code::UnknownCommand,
                Severity::Warning,
                "expected a mnemonic of the manual, but the line starts with none",
            );
        };
        push_text(frame, "text", bytes, &words[..1], false);
        push_text(frame, "arguments", bytes, &words[1..], true);
        let near = nearest(word, mnemonics()).filter(|near| near.eq_ignore_ascii_case(word));
        let hint = near
            .map(|near| format!("; case matters, and `{near}` is one"))
            .unwrap_or_default();
        frame.raise(
            Code::UnknownCommand,
            Severity::Warning,
            format!("expected a mnemonic of the manual, but got `{word}`{hint}"),
        );
    }
}
