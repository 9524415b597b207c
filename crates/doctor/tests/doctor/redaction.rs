//! The filler of a redacted capture is no evidence.

use tagwire_core::{Frame, Severity};
use tagwire_doctor::{Cause, Report};
use tagwire_pipeline::{Rewrite, Rewriter};

use crate::support::*;

/// The reports on a capture and on its redacted copy.
fn reports(exchanges: &[Exchange], baud: u32) -> [Report; 2] {
    let frames = dissect(&talk(exchanges, 0.25));
    let how = Rewrite {
        redact: true,
        ..Rewrite::default()
    };
    let (mut rewriter, mut records) = (Rewriter::new(how), Vec::new());
    let push = |frame: &Frame| rewriter.push(frame.clone(), true, &mut records);
    frames.iter().for_each(push);
    rewriter.finish(&mut records);
    [frames, dissect(&records)].map(|frames| judge(&frames, Some(baud)))
}

#[test]
fn blanked_garbage_gets_a_note_and_no_cause() {
    let doubled = vec![
        vec![0x18, 0x00, 0x7E, 0x98, 0x66, 0x98],
        vec![0x18, 0x00, 0xE6, 0xFE],
    ];
    let [original, redacted] = reports(&times(30, &[doubled]), 19200);
    assert_eq!(alarms(&original), [Cause::WrongBaud]);
    assert_eq!(redacted.severity(), Some(Severity::Note));
    assert!(
        redacted.diagnoses[0]
            .message
            .starts_with("Redaction has blanked 300 bytes")
    );
}

#[test]
fn the_stray_bytes_of_a_floating_bus_are_kept() {
    let mut exchange = poll_node(3, 1);
    exchange[1].insert(0, 0xFF);
    for report in reports(&times(60, &[exchange]), 9600) {
        assert_eq!(alarms(&report), [Cause::FloatingBus]);
    }
}

#[test]
fn damage_whose_pattern_was_blanked_names_what_else_it_may_be() {
    let mut exchanges = times(100, &[poll(Some(0x1234_5678))]);
    for exchange in exchanges.iter_mut().skip(10).step_by(5) {
        exchange[1].remove(0);
    }
    let [original, redacted] = reports(&exchanges, 9600);
    assert_eq!(alarms(&original), [Cause::DriverEnable]);
    let found = &redacted.diagnoses[0];
    let mut others = found.alternatives.iter().map(|it| it.cause);
    assert!(others.any(|it| it == Cause::DriverEnable), "{found:?}");
}
