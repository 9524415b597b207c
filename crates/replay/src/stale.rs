//! Checksums that a person has left as they were, after editing a capture's bytes.

use tagwire_core::{Bytes, Code, Direction, Frame, Sender, StatusClass};
use tagwire_spec::{Description, Envelope};

use crate::step::Step;

/// A warning names this many frames.
const MAX_NAMED: usize = 3;

/// Marks the steps that have a bad checksum, and gives the warnings about them.
pub(crate) fn mark(steps: &mut [Step], known: Option<&'static Description>) -> Vec<String> {
    let Some(reader) = known.or_else(|| fits_but_for_checksums(steps)) else {
        return Vec::new();
    };
    let is_bad = |frame: &&Frame| match known {
        Some(_) => frame.has(Code::BadChecksum),
        None => envelope(reader, frame).is_some_and(|it| it.valid_modes() == 0),
    };
    let (mut requests, mut replies) = (Vec::new(), Vec::new());
    for step in steps {
        let is_rejection = |it: &Frame| {
            it.status
                .is_some_and(|it| it.class == StatusClass::Rejected)
        };
        let was_taken = !step.responses.is_empty() && !step.responses.iter().any(is_rejection);
        if let Some(request) = step.request.as_ref().filter(|it| was_taken && is_bad(it)) {
            requests.push(describe(reader, request));
            let modes = 0..reader.modes.len().max(1);
            step.mended = modes.filter_map(|it| mend(reader, request, it)).collect();
        }
        step.bad_reply = step.responses.iter().find(is_bad).map(|it| it.n);
        replies.extend(
            step.responses
                .iter()
                .filter(is_bad)
                .map(|it| describe(reader, it)),
        );
    }
    let answered = "the capture answers a request with a bad checksum, as if that were stale \
                    after an edit, so a host may send the right one";
    let played = "the capture has a reply with a bad checksum, which is played and expected as \
                  it stands; mend it if it is stale after an edit";
    let warn = |(text, mut frames): (&str, Vec<String>)| {
        if frames.len() > MAX_NAMED {
            let more = frames.split_off(MAX_NAMED).len();
            frames.push(format!("and {more} more"));
        }
        (!frames.is_empty()).then(|| format!("{text}: {}", frames.join(", ")))
    };
    let warnings = [(answered, requests), (played, replies)].into_iter();
    warnings.filter_map(warn).collect()
}

/// A few bad checksums are enough to keep a short capture's protocol from being detected.
fn fits_but_for_checksums(steps: &[Step]) -> Option<&'static Description> {
    tagwire_spec::readers().find(|reader| {
        let frames = steps.iter().flat_map(Step::frames);
        let has_checksum = |it: &Envelope| it.format.check.is_some();
        let validity =
            |frame| Some(envelope(reader, frame).filter(has_checksum)?.valid_modes() != 0);
        let valid: Option<Vec<bool>> = frames.map(validity).collect();
        valid.is_some_and(|all| 2 * all.iter().filter(|it| **it).count() >= all.len())
    })
}

fn envelope<'a>(reader: &'static Description, frame: &'a Frame) -> Option<Envelope<'a>> {
    let from = match frame.from {
        Sender::Host => Direction::Host,
        _ => Direction::Reader,
    };
    reader.packets()?.parse(frame.bytes(), from)
}

/// The frame's bytes with the checksum that they call for in `mode`.
fn mend(reader: &'static Description, frame: &Frame, mode: usize) -> Option<Bytes> {
    let format = envelope(reader, frame)?.format;
    let checksum = format.expected_checksum(frame.bytes(), mode)?;
    format.with_checksum(frame.bytes(), checksum)
}

fn describe(reader: &'static Description, frame: &Frame) -> String {
    let finding = frame
        .findings
        .iter()
        .find(|it| it.code == Code::BadChecksum);

    match finding {
        Some(finding) => format!("frame {} ({})", frame.n, finding.message),
        None => format!(
            "frame {} (as --protocol {} shows)",
            frame.n, reader.protocol
        ),
    }
}
