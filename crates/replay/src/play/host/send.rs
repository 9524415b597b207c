//! Sends a request in the parts in which it was recorded.

use std::time::Instant;

use tagwire_core::{Code, Frame, Protocol};

use super::{Host, REPLY_TIME};
use crate::play::Speed;
use crate::play::line::Stop;
use crate::play::timing::parts;

impl Host<'_, '_> {
    pub(super) fn send(&mut self, request: &Frame, start: Instant) -> Result<(), Stop> {
        let speed = self.schedule.speed;
        let was_impatient = request.has(Code::OutOfTurn) && speed != Speed::MAX;
        // In human mode each character waits for the echo of the last (Scotty manual 1.1.1).
        let mut awaits_echo = self.steps[self.at].echo().is_some() && !was_impatient;
        let (mut sent, mut ready) = (0, start);
        for (offset, mut bytes) in parts(request, speed) {
            while !bytes.is_empty() {
                let (now, later) = bytes.split_at(if awaits_echo { 1 } else { bytes.len() });
                let echoed = self.stage.line.pending().len();
                let written = self.stage.line.send_at((start + offset).max(ready), now);
                self.sent_at = written.map_err(|stop| self.leave_no_half(request, sent, stop))?;
                (sent, bytes) = (sent + now.len(), later);
                if awaits_echo && sent < request.bytes().len() {
                    let echo = self.await_echo(echoed, now);
                    awaits_echo = echo.map_err(|stop| self.leave_no_half(request, sent, stop))?;
                    ready = Instant::now();
                }
            }
        }
        Ok(())
    }

    /// Says whether the echo of `typed` came, after the `before` bytes that were there.
    fn await_echo(&mut self, before: usize, typed: &[u8]) -> Result<bool, Stop> {
        let (line, limit) = (&mut self.stage.line, self.sent_at + REPLY_TIME);
        while typed != b"\r" && line.pending().len() == before && line.listen(limit)? {}
        Ok(line.pending().len() > before)
    }

    /// A Scotty reader keeps half a line until somebody's CR runs it, so ESC discards it.
    fn leave_no_half(&mut self, request: &Frame, sent: usize, stop: Stop) -> Stop {
        if sent > 0 && request.protocol == Protocol::Scotty {
            let _ = self.stage.line.send_at(Instant::now(), b"\x1B");
        }
        stop
    }
}
