//! Gaps, the time reference, the tables and the cursors.

use ratatui::crossterm::event::MouseButton::Left;
use ratatui::crossterm::event::MouseEventKind::{Down, Drag};
use ratatui::crossterm::event::{Event, KeyCode};
use tagwire_core::{Frame, Time};

use super::support::*;

#[test]
fn a_freeze_is_never_folded_away() {
    let mut desk = Desk::of_text(&freeze());
    desk.shows("× 200")
        .shows("after 40.0 s of silence")
        .shows("× 199");
    desk.keys("e").is_at(401);
    desk.keys("ffrom == reader\n")
        .shows("× 200")
        .shows("40.0 s of silence before frame 401");
}

#[test]
fn a_live_line_says_how_long_it_has_been_silent() {
    let frames: Vec<Frame> = frames_of(&freeze()).map(Result::unwrap).collect();
    let mut desk = Desk::live(usize::MAX);
    desk.deliver(&frames[..400]).hides("silent");
    let now = Some(Time::from_seconds(52.0));
    desk.source
        .inbox
        .deliver(|contents| contents.progress.now = now);
    desk.catch_up().shows("silent 12 s");
    desk.deliver(&frames[400..]).hides("silent");
}

#[test]
fn times_count_from_the_reference() {
    let mut desk = Desk::of_text(&gate());
    desk.keys(":101\nT")
        .shows("101   *REF*")
        .shows("102  +0.030")
        .shows("1 -10.000");
    desk.keys(":4.1s\n")
        .is_at(143)
        .keys(":101\nT")
        .hides("*REF*")
        .shows("102 10.030");
}

#[test]
fn a_table_sorts_by_any_column_and_enter_follows_the_order() {
    let mut desk = Desk::of_text(&bus());
    let first_node = |desk: &mut Desk| {
        let table = desk.monitor.table(crate::state::Pane::Nodes).unwrap();
        table.rows[0].cells[0].text.clone()
    };
    assert_eq!(first_node(desk.keys("2\t>>>").shows("errors↓")), "2");
    assert_eq!(first_node(desk.keys("R").shows("errors↑")), "1");
    let heading = desk.find("errors↑");
    assert_eq!(first_node(desk.mouse(Down(Left), heading)), "2");
    desk.hides("no reply").keys("<<<<").shows("no reply↓");
    desk.keys("\n").shows("Filter node == 2");
}

#[test]
fn the_overview_counts_the_exchanges_that_the_filter_picks() {
    let mut desk = Desk::of_text(&bus());
    let totals = |desk: &mut Desk| {
        let (total, tags) = (
            desk.monitor.overview().statistics.total,
            &desk.monitor.overview().tags,
        );
        (total.requests, total.replies, tags.len())
    };
    assert_eq!(totals(desk.keys("2")), (60, 30, 1));
    assert_eq!(
        totals(
            desk.keys("fnode == 2\n")
                .shows("Traffic")
                .shows("Filter node == 2")
        ),
        (30, 0, 0)
    );
    assert_eq!(totals(desk.keys("f\x15from == host\n")), (60, 30, 1));
    assert_eq!(totals(desk.keys("f\x15id\n")), (12, 12, 1));
    assert_eq!(
        desk.monitor.overview().tags,
        desk.monitor.capture.report().tags
    );
}

/// The seconds between the cursors, and their error.
fn measured(desk: &mut Desk) -> (f64, f64) {
    let [a, b] = desk.monitor.scope.cursors.unwrap().both;
    (b.seconds - a.seconds, a.error + b.error)
}

#[test]
fn cursors_measure_a_pulse_and_the_interval_to_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let mut desk = wiegand(folder.path());
    // A finds a pulse in a wide view. In a close one, B goes to its end and A to its start.
    let (pulse, error) = measured(desk.keys("4c>+++++>c<<<<<<<<>c<<<<<<<<"));
    assert!(
        (pulse - 50e-6).abs() <= error && error < 10e-6,
        "{pulse} {error}"
    );
    let (interval, error) = measured(desk.keys("c---->"));
    assert!(
        (interval - 2e-3).abs() <= error && error < 0.1e-3,
        "{interval} {error}"
    );

    let (x, y) = desk.find("B");
    let dragged = measured(
        desk.mouse(Down(Left), (x, y + 1))
            .mouse(Drag(Left), (x + 5, y)),
    );
    assert!(dragged.0 > interval);
    desk.shows("apart").keys("C").hides("apart");
}

#[test]
fn a_move_to_an_edge_waits_for_the_samples() {
    let folder = tempfile::tempdir().unwrap();
    let mut desk = wiegand(folder.path());
    for key in "4c>".chars() {
        desk.monitor.handle(Event::Key(KeyCode::Char(key).into()));
    }
    let early = measured(desk.catch_up());
    assert_eq!(early, measured(wiegand(folder.path()).keys("4c>")));
}

#[test]
fn cursors_find_no_edge_in_a_masked_secret() {
    let folder = tempfile::tempdir().unwrap();
    let mut desk = wiegand(folder.path());
    desk.keys("4jc>").shows("No other edge").hides("D1");
    desk.keys("x>").hides("No other edge").shows("D1");
}
