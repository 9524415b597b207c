//! The meter of a live line.

use insta::assert_snapshot;
use tagwire_core::Frame;

use super::support::*;

/// Each node's rate and peak.
fn readings(desk: &mut Desk) -> Vec<(Option<f64>, Option<f64>)> {
    let meter = &desk.monitor.meter;
    Vec::from_iter(
        meter
            .gauges
            .values()
            .map(|gauge| (meter.rate(gauge), gauge.peak)),
    )
}

fn frames(text: &str) -> Vec<Frame> {
    frames_of(text).map(Result::unwrap).collect()
}

#[test]
fn it_follows_each_node_and_keeps_the_peak_until_a_reset() {
    let (frames, mut desk) = (tuning(2), Desk::live(usize::MAX));
    let none = (Some(0.0), Some(0.0));
    assert_eq!(
        readings(desk.keys("4").play(&frames, 0..6)),
        [(Some(1.0), Some(1.0)), none]
    );
    assert_eq!(
        readings(desk.play(&frames, 6..9).shows("▼")),
        [(Some(0.5), Some(1.0)), none]
    );
    assert_snapshot!(desk.screen());
    assert_snapshot!(desk.keys("\n").screen());
    assert_eq!(readings(desk.keys("0")), [(None, None); 2]);
    assert_eq!(
        readings(desk.play(&frames, 9..14).hides("▼"))[0],
        (Some(0.5), Some(0.5))
    );
    // The host has stopped, which says nothing of the antenna.
    assert_eq!(readings(desk.play(&frames, 14..25))[0].0, None);
}

#[test]
fn the_last_polls_before_the_host_stops_set_no_peak() {
    let poll = |at: u16| {
        let (time, reply) = (f64::from(at) / 10.0, if at < 55 { NO_TAG } else { TAG });
        format!("{time} > {POLL}\n{} < {reply}\n", time + 0.03)
    };
    let mut desk = Desk::live(usize::MAX);
    desk.play(&frames(&(0..60).map(poll).collect::<String>()), 0..12);
    assert_eq!(readings(&mut desk), [(None, Some(0.2))]);
}

#[test]
fn the_bell_rings_as_often_as_the_chosen_node_reads() {
    let (frames, mut desk) = (tuning(2), Desk::live(usize::MAX));
    let mut rings =
        |keys, seconds| std::mem::take(&mut desk.keys(keys).play(&frames, seconds).rings);
    let counts = [
        rings("4", 0..3),
        rings("b", 3..6),
        rings("b", 6..9),
        rings("b", 9..12),
        rings("l", 12..15),
    ];
    assert_eq!(counts, [0, 6, 0, 3, 0]);
}

#[test]
fn polls_for_another_kind_of_tag_and_after_a_halt_are_no_misses() {
    let (select, halt, ok) = ("06 53 78 56 34 12 5D", "02 48 4A", "02 00 02");
    let other_kind = vec![(POLL, TAG), ("03 80 00 83", NO_TAG)];
    let halted = vec![
        (POLL, TAG),
        (select, "06 00 FF 37 00 00 CE"),
        (halt, ok),
        (POLL, NO_TAG),
        ("02 68 6A", ok),
    ];
    for round in [other_kind, halted] {
        let mut desk = Desk::live(usize::MAX);
        desk.play(&frames(&exchanges(round.repeat(20))), 0..7);
        assert_eq!(readings(&mut desk)[0].0, Some(1.0));
    }
}

#[test]
fn a_reader_that_is_not_polled_shows_reads_a_second() {
    let report = |at: u16| {
        format!(
            "{} < 02 30 34 30 30 31 39 33 43 42 45 39 46 03\n",
            f64::from(at) / 4.0
        )
    };
    let (frames, mut desk) = (
        frames(&(0..40).map(report).collect::<String>()),
        Desk::live(usize::MAX),
    );
    desk.keys("4")
        .play(&frames, 0..8)
        .shows("reads/s")
        .shows("12 reads in 3 s");
    assert_eq!(
        readings(desk.play(&frames, 8..15)),
        [(Some(0.0), Some(4.0))]
    );
}

#[test]
fn any_number_of_nodes_fits_any_screen() {
    for nodes in [1, 5, 40] {
        let mut desk = Desk::live(usize::MAX);
        desk.keys("4")
            .play(&tuning(nodes), 0..1)
            .keys("G")
            .shows(&format!("Node {nodes}"));
        for (width, height) in [
            (0, 0),
            (1, 1),
            (14, 30),
            (30, 3),
            (16, 9),
            (250, 70),
            (40, 12),
        ] {
            assert_eq!(desk.resize(width, height).buffer().area.width, width);
        }
        desk.shows(&format!("Node {nodes}"));
    }
}
