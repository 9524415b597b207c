//! Read rates and visits, and what they say of each antenna.

use fastrand::Rng;
use tagwire_core::{Frame, Severity};
use tagwire_doctor::{Cause, Diagnosis, Report, Survey};

use crate::support::*;

/// The frames of readers that are polled in turn, each once in `period` seconds, and find what
/// `tag` gives for their node and the time.
fn site(
    nodes: &[u8],
    period: f64,
    seconds: f64,
    mut tag: impl FnMut(u8, f64) -> Option<u32>,
) -> Vec<Frame> {
    let step = period / nodes.len() as f64;
    let turns = (0..(seconds / step) as u32).zip(nodes.iter().cycle());
    let exchange = |(turn, &node): (u32, &u8)| {
        let reply = match tag(node, f64::from(turn) * step) {
            Some(id) => frame(0, &[&id.to_le_bytes()[..], &[0]].concat(), Some(node)),
            None => frame(-3, &[], Some(node)),
        };
        vec![frame(0x47, &[], Some(node)), reply]
    };
    dissect(&talk(&Vec::from_iter(turns.map(exchange)), step))
}

/// Somebody new comes to each node every 8 s, and stays for 2.5 s. Gives their tag, and how far
/// they are from either end of the visit.
fn walker(node: u8, time: f64) -> Option<(u32, f64)> {
    let time = time + 2.7 * f64::from(node);
    let (id, within) = (1000 * u32::from(node) + (time / 8.0) as u32, time % 8.0);
    (within < 2.5).then_some((id, within.min(2.5 - within)))
}

fn walkers(node: u8, time: f64) -> Option<u32> {
    Some(walker(node, time)?.0)
}

#[track_caller]
fn sole(report: &Report, cause: Cause) -> &Diagnosis {
    let causes = Vec::from_iter(report.diagnoses.iter().map(|it| it.cause));
    assert_eq!(causes, [cause], "{:#?}", report.diagnoses);
    &report.diagnoses[0]
}

#[test]
fn the_read_rate_is_the_share_of_polls_however_low_it_is() {
    for (seed, chance) in (0..).zip([0.75, 0.4, 0.1, 0.05, 0.05, 0.05]) {
        for period in [0.1, 0.4] {
            let rng = &mut Rng::with_seed(seed);
            let read = |_, _| (rng.f64() < chance).then_some(7);
            let report = judge(&site(&[1], period, 1200.0 * period, read), None);
            let tag = &report.tags[0];
            assert!(
                (tag.read_rate() - chance).abs() < 0.04 && tag.visits <= 4,
                "{chance} {period}: {tag:?}"
            );
            sole(&report, Cause::WeakTag);
        }
    }
}

#[test]
fn misses_are_charged_to_the_antenna_that_has_them() {
    let rng = &mut Rng::with_seed(1);
    let read = |node, time: f64| {
        (node == 1 + u8::from(time > 20.0) && (node == 1 || rng.bool())).then_some(7)
    };
    let report = judge(&site(&[1, 2], 0.1, 40.0, read), None);
    let rates = Vec::from_iter(
        report
            .tags
            .iter()
            .map(|it| (it.node, (it.read_rate() * 4.0).round())),
    );
    assert_eq!(rates, [(Some(1), 4.0), (Some(2), 2.0)]);
    let weak = sole(&report, Cause::WeakTag);
    assert!(
        weak.nodes == [2] && weak.message.contains("the tag is sound"),
        "{weak:?}"
    );
}

#[test]
fn misses_count_in_the_middle_of_a_visit_and_not_at_its_ends() {
    let patchy = |edge: f64| {
        let rng = &mut Rng::with_seed(2);
        let read = |node, time| {
            let (id, depth) = walker(node, time)?;
            (node == 1 || depth > edge || rng.bool()).then_some(id)
        };
        judge(&site(&[1, 2], 0.1, 120.0, read), None)
    };
    assert_eq!(patchy(0.5).diagnoses, []);
    assert_eq!(patchy(0.8).diagnoses, []);
    assert_eq!(sole(&patchy(9.0), Cause::WeakTag).nodes, [2]);
}

#[test]
fn a_tag_that_returns_has_visits_of_its_own_even_if_it_stutters() {
    let rng = &mut Rng::with_seed(3);
    let read = |node, time| {
        walker(node, time)
            .filter(|it| it.1 > 0.5 || rng.bool())
            .map(|_| 7)
    };
    let report = judge(&site(&[3], 0.2, 160.0, read), None);
    assert_eq!((report.tags[0].visits, report.diagnoses), (20, vec![]));
}

#[test]
fn a_reader_that_stops_finding_tags_is_told_from_a_quiet_door() {
    let with = |seconds, finds: fn(f64) -> bool| {
        let read = |node, time| walkers(node, time).filter(|_| node != 2 || finds(time));
        judge(&site(&[1, 2, 3], 0.5, seconds, read), None)
    };
    let brief = with(240.0, |time| time < 80.0);
    let deaf = sole(&brief, Cause::DeafNode);
    assert_eq!((&deaf.nodes[..], deaf.severity), (&[2][..], Severity::Note));
    assert_eq!(alarms(&with(800.0, |time| time < 300.0)), [Cause::DeafNode]);
    for quiet in [|_| false, |time| time < 10.0, |time| time % 100.0 < 8.0] {
        assert_eq!(with(400.0, quiet).diagnoses, []);
    }
    let closing = site(&[1, 2], 0.5, 400.0, |node, time| {
        walkers(node, time).filter(|_| time < 100.0)
    });
    assert_eq!(judge(&closing, None).diagnoses, []);
}

#[test]
fn a_reader_that_reaches_the_next_lane_is_told_from_two_antennas_of_a_gate() {
    let rng = &mut Rng::with_seed(4);
    let reaches =
        |node, time| walkers(node, time).or(walkers(1, time).filter(|_| node == 2 && rng.bool()));
    let report = judge(&site(&[1, 2, 3], 0.15, 100.0, reaches), None);
    let found = sole(&report, Cause::CrossRead);
    assert_eq!(
        (&found.nodes[..], found.severity),
        (&[1, 2][..], Severity::Warning)
    );
    assert!(found.message.contains("node 2 seems to reach"), "{found:?}");

    let mut reported = std::collections::BTreeSet::new();
    let once = |node, time| {
        let mut near = walkers(node, time)
            .into_iter()
            .chain(walkers(1, time).filter(|_| node == 2));
        near.find(|id| reported.insert((node, *id)))
    };
    let report = judge(&site(&[1, 2, 3], 0.15, 100.0, once), None);
    assert_eq!(sole(&report, Cause::CrossRead).nodes, [1, 2]);

    let gate = judge(&site(&[1, 2], 0.1, 100.0, |_, time| walkers(1, time)), None);
    assert_eq!(sole(&gate, Cause::CrossRead).severity, Severity::Note);
    let corridor = site(&[1, 2], 0.1, 100.0, |node, time| {
        walkers(1, time - 2.1 * f64::from(node - 1))
    });
    assert_eq!(judge(&corridor, None).diagnoses, []);
}

#[test]
fn a_survey_gives_each_visit_once_and_in_order_and_counts_as_the_doctor_does() {
    let mut frames = site(&[1, 2], 0.5, 1600.0, |node, time| {
        walkers(node, time).map(|id| id % 3)
    });
    frames[4000].comments.push("mark 1".to_owned());
    let (mut survey, mut visits) = (Survey::default(), Vec::new());
    frames
        .iter()
        .for_each(|frame| survey.observe(frame, &mut visits));
    assert!(visits.len() > 200, "visits come out as the capture goes on");
    visits.extend(survey.latest_visits());
    assert!(visits.is_sorted_by(|a, b| a.last_frame < b.last_frame));
    let report = judge(&frames, None);
    assert_eq!(
        (survey.tags(), survey.parts()),
        (report.tags.clone(), report.parts.clone())
    );
    assert_eq!(report.visits, visits[report.unlisted_visits as usize..]);
    let sums = |rows: &[tagwire_doctor::Tag]| {
        rows.iter()
            .fold([0; 2], |[a, b], it| [a + it.reads, b + it.visits])
    };
    assert_eq!(sums(&visits), sums(&report.tags));
    assert_eq!(visits.len(), 400);
    let [before, after] = [0, 1].map(|part| sums(&report.parts[part].tags)[0]);
    assert_eq!(before + after, sums(&visits)[0]);
}
