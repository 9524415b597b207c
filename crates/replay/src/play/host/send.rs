//! Sends a request in the parts in which it was recorded.

use std::time::Instant;

use tagwire_core::{Code, Frame};
use tagwire_spec::Console;

use super::{Host, REPLY_TIME};
use crate::console::console_of;
use crate::play::Speed;
use crate::play::line::Stop;
use crate::play::timing::parts;

impl Host<'_, '_> {
    pub(super) fn send(&mut self, request: &Frame, start: Instant) -> Result<(), Stop> {
        let speed = self.schedule.speed;
        let was_out_of_turn = request.has(Code::OutOfTurn) && speed != Speed::MAX;
        // A reader that echoes may take a character only after it has echoed the last.
        let mut awaits_echo = self.steps[self.at].echo().is_some() && !was_out_of_turn;
        let (mut sent, mut ready) = (0, start);
        for (offset, mut bytes) in parts(request, speed) {
            while !bytes.is_empty() {
                let (now, later) = bytes.split_at(if awaits_echo { 1 } else { bytes.len() });
                let echoed = self.session.line.pending().len();
                let written = self.session.line.send_at((start + offset).max(ready), now);
                self.sent_at =
                    written.map_err(|stop| self.abort_partial_line(request, sent, stop))?;
                (sent, bytes) = (sent + now.len(), later);
                if awaits_echo && sent < request.bytes().len() {
                    let echo = self.await_echo(echoed, now);
                    awaits_echo =
                        echo.map_err(|stop| self.abort_partial_line(request, sent, stop))?;
                    ready = Instant::now();
                }
            }
        }
        Ok(())
    }

    /// Says whether the echo of `typed` came, after the `before` bytes that were there.
    fn await_echo(&mut self, before: usize, typed: &[u8]) -> Result<bool, Stop> {
        let (line, limit) = (&mut self.session.line, self.sent_at + REPLY_TIME);
        let ends_line = typed.iter().copied().all(Console::is_line_end);
        while !ends_line && line.pending().len() == before && line.listen(limit)? {}
        Ok(line.pending().len() > before)
    }

    /// Discards half a line, which a reader would keep until somebody's line end runs it.
    fn abort_partial_line(&mut self, request: &Frame, sent: usize, stop: Stop) -> Stop {
        if let Some(abort) = console_of(request)
            .and_then(|it| it.abort)
            .filter(|_| sent > 0)
        {
            let _ = self.session.line.send_at(Instant::now(), &[abort]);
        }
        stop
    }
}
