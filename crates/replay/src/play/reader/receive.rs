//! Takes the host's bytes as requests, and echoes them where a reader would.

use std::time::Instant;

use tagwire_core::{Code, Frame, Protocol, Role};

use super::Reader;
use crate::console::{console_of, is_line_break, is_packet, text_len};
use crate::play::line::Stop;

impl Reader<'_, '_> {
    /// The next whole request, or damaged bytes after which the host has paused.
    pub(super) fn next_request(&mut self, deadline: Instant) -> Result<Option<Frame>, Stop> {
        let expected = self
            .steps
            .get(self.cursor.next)
            .and_then(|it| it.request.as_ref());
        let recorded = expected.map_or(&[][..], Frame::bytes);
        loop {
            let line = &mut self.session.line;
            if expected.and_then(console_of).is_some() {
                line.take(usize::from(line.pending().starts_with(b"\n")));
            }
            let pending = line.pending();
            // Damaged bytes may be the start of valid ones, but for a protocol that is unknown.
            let stands_alone = |it: &&Frame| !it.has(Code::Truncated) || pending == recorded;
            if let Some(request) = expected.filter(stands_alone)
                && pending.starts_with(recorded)
                && self.is_whole_as_recorded(request)
            {
                self.session.line.take(recorded.len());
                return Ok(Some(request.clone()));
            }
            let line = &mut self.session.line;
            let is_on_its_way = recorded.starts_with(line.pending());
            let quiet = line.last_received + line.idle_time;
            let received = line.frames();
            let (first, is_followed) = (received.first().cloned(), received.len() > 1);
            let mut until = deadline;
            if let Some(first) = first {
                let is_typed = console_of(&first.frame).is_some();
                let may_grow = match is_typed {
                    true => first.frame.has(Code::Truncated),
                    false => first.frame.is_damaged(),
                };
                let has_no_gap_limit = is_typed || is_on_its_way;
                let waits =
                    may_grow && !is_followed && (has_no_gap_limit || Instant::now() < quiet);
                if !waits || Instant::now() >= deadline {
                    self.echo_typing()?;
                    self.session.line.take_through(&first);
                    if self.is_own_echo(&first.frame) {
                        continue;
                    }
                    return Ok(Some(first.frame));
                }
                until = if has_no_gap_limit {
                    deadline
                } else {
                    quiet.min(deadline)
                };
                self.echo_typing()?;
            }
            if !self.session.line.listen(until)? && self.session.line.frames().is_empty() {
                return Ok(None);
            }
        }
    }

    /// Whether recorded bytes that the host has sent are no mere beginning of something else.
    fn is_whole_as_recorded(&mut self, request: &Frame) -> bool {
        let is_open = request.is_damaged() && request.protocol != Protocol::Unknown;
        let first = is_open
            .then(|| self.session.line.frames().first())
            .flatten();
        first.is_none_or(|first| first.frame.is_damaged())
    }

    /// An RS-485 adapter receives what it sends.
    pub(super) fn is_own_echo(&self, frame: &Frame) -> bool {
        let mut sent = self.steps[self.last_played].responses.iter();
        sent.any(|it| it.bytes() == frame.bytes() && it.role != Role::Loopback) && is_packet(frame)
    }

    /// Echoes what has been typed so far, since the host may wait for each character's echo.
    fn echo_typing(&mut self) -> Result<(), Stop> {
        let repeated = self.cursor.repeatable(None);
        let steps = [self.cursor.next].into_iter().chain(repeated);
        let mut steps = steps.filter_map(|step| self.steps.get(step));
        let Some((request, echo)) = steps.find_map(|it| it.request.as_ref().zip(it.echo())) else {
            return Ok(());
        };
        let line = &mut self.session.line;
        let typed = line.pending().iter().take_while(|it| {
            console_of(request).is_some_and(|console| !is_line_break(console, **it))
        });
        let typed: Vec<u8> = typed.copied().collect();
        // The recorded echo may show that the reader received a wrong character.
        let is_as_recorded = request.bytes().starts_with(&typed) && echo.blanks.is_empty();
        let recorded = &echo.bytes()[..text_len(echo).min(typed.len())];
        let said = if is_as_recorded { recorded } else { &typed };
        if let Some(new) = said.get(self.echoed..).filter(|new| !new.is_empty()) {
            line.send_at(Instant::now(), new)?;
            self.echoed = said.len();
        }
        Ok(())
    }
}
