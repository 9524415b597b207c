//! The meaning of a line from the reader.

use tagwire_core::{Action, Bytes, Code, Frame, Role, Severity, Status, StatusClass};
use tagwire_spec::names::UNSOLICITED;
use tagwire_spec::text::{self, Notation, Token, in_radix, push_text};
use tagwire_spec::{Command, FieldDef, FieldType, Opening, Replies, Size, iso11784};

use super::request::parse_words;
use super::syntax::Syntax;
use crate::findings::withdraw_id;
use crate::message::{self, RequestContext};
use crate::pages::DataForm;

pub(super) const OK: Status = Status {
    code: 0,
    meaning: "ok",
    class: StatusClass::Ok,
};

impl Syntax {
    /// The status of a line that has nothing else, or else its words and whether the mark of success starts it.
    fn open<'a>(
        &self,
        line: &'a [u8],
        command: Option<&Command>,
    ) -> Result<(text::Tokens<'a>, bool), Status> {
        let listed = |code, class| {
            let unlisted = Status {
                code,
                meaning: "a failure that the manual does not list",
                class,
            };
            self.description
                .listed_status(command, code)
                .map_or(unlisted, |it| it.status())
        };
        if self.keystrokes && command.is_some() {
            return Ok((text::tokens(line, 1), true));
        }
        Err(match self.opening(line) {
            Opening::Success(words) => return Ok((words, true)),
            Opening::Bare(words) => return Ok((words, false)),
            Opening::Done => OK,
            Opening::Failure(Some(number)) => listed(-number, StatusClass::Failed),
            Opening::Error(number) => listed(number, StatusClass::Rejected),
            Opening::Failure(None) => {
                let bare = command.and_then(|it| self.description.group(it)?.bare_failure);
                bare.map_or(
                    Status {
                        code: -1,
                        meaning: "failed",
                        class: StatusClass::Failed,
                    },
                    |it| it.status(),
                )
            }
        })
    }

    /// Fills in the reply to a request for `command`.
    pub(super) fn read_reply(
        &self,
        frame: &mut Frame,
        command: Option<&Command>,
        context: RequestContext,
    ) {
        let line = Bytes::from_slice(frame.bytes());
        let (words, has_mark) = match self.open(&line, command) {
            Ok(opened) => opened,
            Err(status) => return frame.status = Some(status),
        };
        if command.is_none_or(|it| it.is_undocumented) {
            frame.status = Some(OK);
            push_text(frame, "text", &line, &words, false);
        }
        let Some(command) = command else { return };
        let is_bare =
            command.reply_count != Replies::None && command.replies.iter().any(|it| !it.has_status);
        let read = match has_mark || is_bare || self.success.is_empty() {
            true => self.read_results(frame, command, context, &words),
            false => Err(format!(
                "expected {}, but the line starts with none",
                self.marks_in_words()
            )),
        };
        if let Some(message) = read.err().filter(|_| !command.is_undocumented) {
            push_text(frame, "text", &line, &words, false);
            frame.raise(Code::BadLength, Severity::Error, message);
        }
    }

    fn marks_in_words(&self) -> String {
        let marks = [self.success, self.failure, self.done, self.error]
            .into_iter()
            .filter(|mark| !mark.is_empty());
        match &Vec::from_iter(marks.map(|mark| format!("`{mark}`")))[..] {
            [others @ .., last] if !others.is_empty() => format!("{} or {last}", others.join(", ")),
            marks => marks.concat(),
        }
    }

    /// Fills in the first of the command's layouts that `words` fit, or says what is wrong with them.
    fn read_results(
        &self,
        frame: &mut Frame,
        command: &Command,
        context: RequestContext,
        words: &[Token],
    ) -> Result<(), String> {
        let mut mistake = None;
        for reply in command.replies {
            match parse_words(frame, reply.fields, words, Notation::Bare) {
                Ok(()) => {
                    let implied = reply
                        .status
                        .map(|code| self.description.status(Some(command), code));
                    frame.status = implied.or((!command.is_report).then_some(OK));
                    message::explain_reply(
                        frame,
                        command,
                        reply.fields,
                        context,
                        DataForm::Words(Notation::Bare),
                    );
                    return Ok(());
                }
                Err(message) => mistake = mistake.or(Some(message)),
            }
        }
        Err(mistake.unwrap_or_default())
    }

    /// Names a report that its keyword shows and fills in its fields, if the line is one.
    pub(super) fn read_keyword_report(&self, frame: &mut Frame) -> bool {
        let Some((report, keyword_len)) = self.report(frame.bytes()) else {
            return false;
        };
        let line = Bytes::from_slice(frame.bytes());
        let words = text::tokens(&line, keyword_len);
        message::name(frame, report, Role::Report);
        if let Err(message) = self.read_results(frame, report, RequestContext::default(), &words) {
            push_text(frame, "text", &line, &words, report.may_carry_secret());
            frame.raise(Code::BadLength, Severity::Error, message);
        }
        true
    }

    /// Fills in a line that no request accounts for, and names it if it is a report.
    /// `last_read` is the last command that asked for an ID.
    pub(super) fn read_unasked(&self, frame: &mut Frame, last_read: Option<&Command>) -> bool {
        let line = Bytes::from_slice(frame.bytes());
        let (words, has_mark) = match self.open(&line, None) {
            Ok(opened) => opened,
            Err(status) => {
                frame.status = Some(status);
                return false;
            }
        };
        let mut reports = self
            .description
            .reports()
            .iter()
            .filter(|it| it.mnemonics.is_empty());
        if let Some(report) = reports.find(|it| {
            self.read_results(frame, it, RequestContext::default(), &words)
                .is_ok()
        }) {
            message::name(frame, report, Role::Report);
            return true;
        }
        frame.status = has_mark.then_some(OK);
        let id = self
            .reports_ids
            .then(|| id_field(&words, last_read))
            .flatten();
        let is_id = id.is_some_and(|id| id.parse_words(&words, Notation::Bare, frame).is_some());
        if !is_id {
            push_text(frame, "text", &line, &words, false);
            return false;
        }
        (frame.name, frame.role, frame.action) = (UNSOLICITED, Role::Report, Action::Identify);
        if frame.is_damaged() {
            withdraw_id(frame);
        }
        true
    }
}

/// The kind of ID that a line's one word is, by its length: EM4100's, the last read's, or a 64-bit code.
fn id_field(words: &[Token], last_read: Option<&Command>) -> Option<FieldDef> {
    let [Token { text, .. }] = words else {
        return None;
    };
    let bytes = |len| {
        FieldDef::new(
            "id",
            FieldType::Bytes(Size {
                min: len,
                max: len,
                step: len,
            }),
        )
    };
    let code = in_radix(text, 16).unwrap_or(0);
    match (
        text.len(),
        last_read.and_then(|command| command.replies.first()?.fields.first()),
    ) {
        (10, _) => Some(bytes(5)),
        (len, Some(field)) if len == 2 * field.size().step && field.name == "id" => {
            Some(FieldDef {
                not_ids: &[],
                ..*field
            })
        }
        (16, _) if iso11784::is_plausible(code) || iso11784::is_plausible(code.reverse_bits()) => {
            Some(FieldDef {
                reversed: true,
                ..FieldDef::new("id", FieldType::Iso11784)
            })
        }
        (16, _) => Some(bytes(8)),
        _ => None,
    }
}
