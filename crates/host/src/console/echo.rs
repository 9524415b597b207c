//! A console's echo of what the host typed.

use tagwire_core::{Code, Field, Frame, Piece, Role, Severity, Span, Time, Value};
use tagwire_spec::names::ECHO;

use super::syntax::Syntax;
use crate::engine::PendingFrames;

impl Syntax {
    /// Fills in the reader's copy of a line, which should be `typed`.
    pub(super) fn read_echo(
        &self,
        frame: &mut Frame,
        typed: Option<&Frame>,
        pending: &mut PendingFrames,
    ) {
        // The same words are secret in the echo as in the line.
        let mut copy = Frame::new(frame.protocol, frame.name, frame.from, frame.wire.clone());
        self.read_request(
            &mut copy,
            typed.is_some_and(|typed| typed.role == Role::Aborted),
        );
        let is_loopback = self.is_quiet(frame.bytes()) || !self.echoes;
        (frame.name, frame.role, frame.secret) = (
            ECHO,
            if is_loopback {
                Role::Loopback
            } else {
                Role::Echo
            },
            copy.secret,
        );
        let body = self.body(frame.bytes());
        let text = Value::Text(body.iter().map(|&byte| char::from(byte)).collect());
        let field = Field {
            secret: !frame.secret.is_empty(),
            ..Field::new("text", text, Span::bytes(0, body.len()))
        };
        let is_exact = typed.is_some_and(|typed| self.body(typed.bytes()) == body);
        frame.fields.push(field);
        let message = match (typed, self.quiet) {
            (_, Some(quiet)) if is_loopback => format!(
                "expected a reply, but got a copy of the request; a reader never echoes `{}`, so the adapter or the tty does",
                char::from(quiet).escape_default()
            ),
            _ if is_loopback => "expected a reply, but got a copy of the request; the adapter or the tty echoes".to_owned(),
            (Some(typed), _) if is_exact => return self.check_pace(typed, frame, pending),
            (Some(_), _) => "expected the line as the host sent it, but the echo differs, so the reader may have misheard".to_owned(),
            (None, _) => return,
        };
        frame.raise(Code::UnexpectedReply, Severity::Warning, message);
    }

    /// A console that has a way to turn its echo off needs each echo awaited while it is on (Scotty manual 1.1.1).
    fn check_pace(&self, typed: &Frame, echo: &mut Frame, pending: &mut PendingFrames) {
        fn times(pieces: &[Piece]) -> impl Iterator<Item = Option<Time>> {
            pieces
                .iter()
                .flat_map(|piece| std::iter::repeat_n(piece.time, piece.len as usize))
        }
        let pairs = times(&typed.pieces)
            .skip(1)
            .zip(times(&echo.pieces))
            .take(self.body(typed.bytes()).len());
        let lead = pairs
            .filter_map(|(next, echoed)| Some(echoed?.since(next?)))
            .max();
        let Some((lead, quiet)) = lead.filter(|lead| *lead > Time::JITTER).zip(self.quiet) else {
            return;
        };
        let mut message = Some(format!(
            "expected the host to await each echo in human mode, but it was {} ms ahead; a leading {} lifts that rule",
            lead.as_millis(),
            char::from(quiet).escape_default()
        ));
        let mut raise = |frame: &mut Frame| {
            message
                .take()
                .into_iter()
                .for_each(|it| frame.raise(Code::OutOfTurn, Severity::Warning, it))
        };
        pending.amend(typed.n, &mut raise);
        raise(echo);
    }
}
