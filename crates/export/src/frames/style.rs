//! The spellings that the formats share, and their colours.

pub(super) use tagwire_core::spell::*;
use tagwire_core::text::escape;
use tagwire_core::{Finding, Sender, Severity, Status};

/// A terminal's own palette, which suits its background.
#[derive(Clone, Copy)]
pub(super) struct Ink(&'static str);

impl Ink {
    pub(super) const FAINT: Ink = Ink("\x1b[2m");
    pub(super) const STRONG: Ink = Ink("\x1b[1m");
    const RED: Ink = Ink("\x1b[31m");
    const GREEN: Ink = Ink("\x1b[32m");
    const YELLOW: Ink = Ink("\x1b[33m");
    const BLUE: Ink = Ink("\x1b[34m");
    const MAGENTA: Ink = Ink("\x1b[35m");
    const CYAN: Ink = Ink("\x1b[36m");

    pub(super) fn of_sender(sender: Sender) -> Ink {
        match sender {
            Sender::Host => Ink::CYAN,
            Sender::Reader => Ink::GREEN,
            Sender::Tag => Ink::MAGENTA,
            Sender::Unknown => Ink::FAINT,
        }
    }
}

/// Colours text, or leaves it plain.
#[derive(Clone, Copy)]
pub(super) struct Paint {
    colour: bool,
}

impl Paint {
    pub(super) fn new(colour: bool) -> Paint {
        Paint { colour }
    }

    pub(super) fn with(self, ink: Ink, out: &mut String, push: impl FnOnce(&mut String)) {
        if self.colour {
            out.push_str(ink.0);
        }
        push(out);
        if self.colour {
            out.push_str("\x1b[0m");
        }
    }

    /// As in `ok` or `no tag (-3)`.
    pub(super) fn push_status(self, out: &mut String, status: Status) {
        let ink = if status.code == 0 {
            Ink::GREEN
        } else {
            Ink::YELLOW
        };
        self.with(ink, out, |out| push_status(out, status));
    }

    /// As in `[error no-reply: ...]`.
    pub(super) fn push_finding(self, out: &mut String, finding: &Finding) {
        let ink = match finding.severity {
            Severity::Note => Ink::BLUE,
            Severity::Warning => Ink::YELLOW,
            Severity::Error => Ink::RED,
        };
        self.with(ink, out, |out| {
            let (severity, code) = (finding.severity.name(), finding.code.name());
            out.extend([
                "[",
                severity,
                " ",
                code,
                ": ",
                &escape(&finding.message),
                "]",
            ]);
        });
    }

    pub(super) fn push_comment(self, out: &mut String, comment: &str) {
        self.with(Ink::STRONG, out, |out| out.extend(["# ", &escape(comment)]));
    }
}
