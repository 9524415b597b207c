//! What the user lets tagwire do to real hardware.

use std::fmt::Write;

use anyhow::{Context, bail};
use tagwire_core::{Code, Frame, Sender};
use tagwire_host::{assess, risk};
use tagwire_replay::Playback;
use tagwire_replay::script::Script;
use tagwire_spec::{Risk, names};

/// A refusal lists this many frames of each kind, and counts the rest.
const MAX_LISTED: usize = 20;

#[derive(clap::Args, Clone, Copy, Debug, Default)]
#[command(next_help_heading = "Safety")]
pub(crate) struct ConsentArgs {
    /// Send requests that write to a tag or the reader, switch outputs, change the rate, or are
    /// unknown or damaged
    #[arg(long)]
    allow_writes: bool,

    /// With --allow-writes, also send requests that set lock bits or change keys
    #[arg(long, requires = "allow_writes")]
    allow_irreversible: bool,
}

impl ConsentArgs {
    /// The most that a request may risk.
    pub(crate) fn allowed(self) -> Risk {
        match (self.allow_writes, self.allow_irreversible) {
            (false, _) => Risk::Read,
            (true, false) => Risk::Write,
            (true, true) => Risk::Irreversible,
        }
    }

    /// Fails, with a list, if any of `frames` may not be sent. Replies among them are passed over.
    pub(crate) fn check<'a>(
        self,
        frames: impl IntoIterator<Item = &'a Frame>,
    ) -> anyhow::Result<()> {
        self.check_by("frame", frames)
    }

    /// [`ConsentArgs::check`] for frames whose numbers count `unit`s.
    pub(crate) fn check_by<'a>(
        self,
        unit: &'static str,
        frames: impl IntoIterator<Item = &'a Frame>,
    ) -> anyhow::Result<()> {
        let mut review = Review {
            unit,
            ..self.review()
        };
        frames.into_iter().for_each(|frame| review.observe(frame));
        review.verdict()
    }

    /// Fails if the host of a capture or a script may not be played.
    pub(crate) fn check_playback(self, playback: &Playback) -> anyhow::Result<()> {
        let has_values = playback.script().map_or(Ok(()), Script::check_requests);
        has_values.context("refused; nothing was sent")?;
        self.check_by(playback.unit(), playback.hazards())
    }

    /// [`ConsentArgs::check`] for frames that come one at a time.
    pub(crate) fn review(self) -> Review {
        Review {
            allowed: self.allowed(),
            unit: "frame",
            blanked: Listing::default(),
            irreversible: Listing::default(),
            writes: Listing::default(),
        }
    }
}

/// The requests, of those seen so far, that may not be sent.
pub(crate) struct Review {
    allowed: Risk,
    unit: &'static str,
    blanked: Listing,
    irreversible: Listing,
    writes: Listing,
}

impl Review {
    pub(crate) fn observe(&mut self, frame: &Frame) {
        let is_sent = matches!(frame.from, Sender::Host | Sender::Unknown);
        match risk(frame) {
            _ if is_sent && !frame.blanks.is_empty() => self.blanked.add(self.unit, frame),
            risk if risk <= self.allowed => {}
            Risk::Irreversible => self.irreversible.add(self.unit, frame),
            _ => self.writes.add(self.unit, frame),
        }
    }

    /// Fails if any request was refused.
    pub(crate) fn verdict(self) -> anyhow::Result<()> {
        let mut reasons = String::new();
        for (listing, heading) in [
            (
                self.blanked,
                "Redaction has blanked bytes of these, so no flag sends them; use the original capture",
            ),
            (
                self.irreversible,
                "These set lock bits or change keys, which cannot be undone, and need --allow-writes --allow-irreversible",
            ),
            (
                self.writes,
                "These may change a tag, the reader or its outputs, and need --allow-writes",
            ),
        ] {
            if listing.count > 0 {
                write!(reasons, "\n{heading}:{}", listing.lines)?;
            }
            if listing.count > MAX_LISTED {
                write!(reasons, "\n  and {} more", listing.count - MAX_LISTED)?;
            }
        }
        if !reasons.is_empty() {
            bail!("refused; nothing was sent{reasons}");
        }
        Ok(())
    }
}

#[derive(Default)]
struct Listing {
    count: usize,
    lines: String,
}

impl Listing {
    fn add(&mut self, unit: &str, frame: &Frame) {
        self.count += 1;
        if self.count > MAX_LISTED {
            return;
        }
        let mut findings = frame.findings.iter();
        let for_good = findings.find(|finding| finding.code == Code::IrreversibleWrite);
        let remark = match for_good {
            Some(finding) => format!(": {}", finding.message),
            None if frame.name != names::UNKNOWN && frame.is_damaged() => {
                ": it is damaged".to_owned()
            }
            None => assess(frame)
                .does
                .map(|does| format!(": at worst, this {does}"))
                .unwrap_or_default(),
        };
        self.lines += &format!("\n  {unit} {} {}{remark}", frame.n, frame.name);
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Chunk, Direction, Record};
    use tagwire_host::{Dissector, Options};

    use super::*;

    const READ: &[u8] = &[0x02, 0x47, 0x45];
    const DAMAGED: &[u8] = &[0x02, 0x47, 0x00];
    const WRITE: &[u8] = &[0x07, 0x84, 0x04, 0x01, 0x02, 0x04, 0x08, 0x88];
    const LOCK: &[u8] = &[0x07, 0x84, 0x03, 0xC6, 0x00, 0x00, 0x00, 0x46];

    fn frames(requests: &[&[u8]]) -> Vec<Frame> {
        let mut dissector = Dissector::new(Options {
            protocol: tagwire_spec::reader_named("rmxx1").map(|it| it.protocol),
            ..Options::default()
        });
        let mut frames = Vec::new();
        for request in requests {
            for (side, bytes) in [(Direction::Host, *request), (Direction::Reader, &[2, 0, 2])] {
                dissector.push(&Record::Chunk(Chunk::new(None, side, bytes)), &mut frames);
            }
        }
        dissector.finish(&mut frames);
        frames
    }

    fn refusal(allow_writes: bool, allow_irreversible: bool, frames: &[Frame]) -> String {
        let consent = ConsentArgs {
            allow_writes,
            allow_irreversible,
        };
        let verdict = consent.check(frames);
        verdict.err().map(|it| it.to_string()).unwrap_or_default()
    }

    #[test]
    fn each_flag_lets_one_more_kind_through() {
        let frames = frames(&[READ, WRITE, DAMAGED, LOCK]);
        let listed = |text: String| [1, 3, 5, 7].map(|n| text.contains(&format!("frame {n} ")));
        let unasked = listed(refusal(false, false, &frames));
        assert_eq!(unasked, [false, true, true, true]);
        let writing = listed(refusal(true, false, &frames));
        assert_eq!(writing, [false, false, false, true]);
        assert_eq!(refusal(true, true, &frames), "");
    }

    #[test]
    fn no_flag_sends_a_blank() {
        let mut frames = frames(&[WRITE]);
        frames[1].blanks.mark(1..2);
        assert_eq!(refusal(true, true, &frames), "");
        frames[0].blanks.mark(3..7);
        assert!(refusal(true, true, &frames).contains("frame 1 ht2_write_page"));
    }

    #[test]
    fn a_long_list_ends_in_a_count() {
        let text = refusal(false, false, &frames(&[WRITE; 25]));
        assert!(text.ends_with("frame 39 ht2_write_page\n  and 5 more"));
    }
}
