//! The reader's side of a line protocol: echo, prompt, and the characters that abort a line.

use std::time::Duration;

use tagwire_core::{Action, Bytes};
use tagwire_spec::{Console, Replies};

use super::Reader;
use crate::environment::{Environment, ms};
use crate::message::{Reply, Request, terminator};

/// No command is this long, so what is typed past it is dropped.
const MAX_LINE: usize = 250;
/// A guess: manuals say only that waiting for echoes is slow.
const ECHO_TIME: Duration = ms(12);

impl Reader {
    pub(super) fn receive_character(&mut self, console: &Console, byte: u8, env: &mut Environment) {
        if Console::is_line_end(byte) && !console.line_end.as_bytes().contains(&byte) {
            return;
        }
        (self.pending, self.received_at) = (None, env.now);
        // Echoes that are far behind are dropped, so that a flood cannot fill the memory.
        let can_echo = self.sending_until.since(env.now) < ECHO_TIME * MAX_LINE as u32;
        let is_abort = Some(byte) == console.abort;
        if is_abort || Some(byte) == console.quiet {
            self.received.clear();
            self.is_interactive = is_abort;
        } else if !Console::is_line_end(byte) && self.received.len() < MAX_LINE {
            self.received.push(byte);
        }
        let echo = if is_abort {
            console.prompt
        } else {
            console.echoes.then_some(byte)
        };
        if let Some(echo) = echo.filter(|_| self.is_interactive && can_echo && !self.is_silent(env))
        {
            self.send(&[echo], ECHO_TIME, env);
        }
        let is_whole_keystroke = console.keystrokes && {
            let command = self
                .description
                .with_mnemonic(&self.received[..self.received.len().min(1)]);
            let digits = command.map_or(0, |it| it.request.keystroke_digits());
            self.received.len() > digits
        };
        if is_whole_keystroke || byte == terminator(console) && !console.keystrokes {
            self.take_line(console, env);
        }
    }

    fn prompt(&self, console: &Console) -> Option<u8> {
        console.prompt.filter(|_| self.is_interactive)
    }

    fn take_line(&mut self, console: &Console, env: &mut Environment) {
        let (description, line) = (self.description, std::mem::take(&mut self.received));
        if self.is_silent(env) {
            return;
        }
        let (request, mut text) = (self.parse(&line), Bytes::new());
        let replies = match &request {
            Some(request) => {
                let Some(replies) = self.execute(request, env) else {
                    return;
                };
                let emit = |it: &Reply| it.emit(description, request.command, &request.header);
                text.extend(replies.iter().filter_map(emit).flatten());
                replies
            }
            None if line.trim_ascii().is_empty() => vec![Reply::default()],
            None => {
                let status = self.device.reject(description, &line);
                text.extend(
                    status
                        .map(|it| rejection(console, it))
                        .unwrap_or_default()
                        .bytes(),
                );
                Vec::new()
            }
        };
        let is_done = text.is_empty() && !replies.is_empty() && self.prompt(console).is_none();
        if is_done && !console.done.is_empty() {
            text.extend([console.done, console.line_end].concat().bytes());
        }
        // A restart is answered as before it, and then prompts as after power-up.
        self.is_interactive |= request
            .as_ref()
            .is_some_and(|it| it.command.action == Action::Reset);
        text.extend(self.prompt(console));
        let failure = replies.last().and_then(|reply| reply.failure);
        let latency = self.latency(request.as_ref(), failure, text.len(), env);
        self.send(&text, latency, env);
        self.busy_until = self.sending_until;
        if let Some(request) = &request {
            self.finish(request, &replies);
        }
    }

    pub(super) fn send_line(
        &mut self,
        console: &Console,
        request: &Request,
        reply: &Reply,
        env: &mut Environment,
    ) {
        let line = reply.emit(self.description, request.command, &request.header);
        let is_last = request.command.reply_count == Replies::WhenTag;
        let mut line = line.unwrap_or_default();
        line.extend(self.prompt(console).filter(|_| is_last));
        self.send(&line, Duration::ZERO, env);
    }
}

/// The line with this status; empty if the console has no mark for it.
fn rejection(console: &Console, status: i32) -> String {
    let (mark, space) = if status < 0 {
        (console.failure, "")
    } else {
        (console.error, " ")
    };
    match mark {
        "" => String::new(),
        _ => format!("{mark}{space}{}{}", status.unsigned_abs(), console.line_end),
    }
}
