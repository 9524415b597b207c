//! Memory stays flat, and nothing panics, whatever comes.

use fastrand::Rng;
use tagwire_core::{Chunk, Direction, Record, Time};
use tagwire_doctor::Doctor;
use tagwire_host::{Dissector, Options};

use crate::support::*;

/// The most bytes that were allocated at once, over a healthy start and `rounds` more.
fn peak(rounds: u32, round: fn(&mut Rng) -> Vec<Exchange>) -> u64 {
    let measured = allocation_counter::measure(|| {
        let (mut dissector, mut doctor) = (Dissector::new(Options::default()), Doctor::new());
        let (rng, mut frames, mut time) = (&mut Rng::with_seed(1), Vec::new(), 0.0);
        let start = times(400, &[poll(None)]);
        for exchange in start
            .into_iter()
            .chain((0..rounds).flat_map(|_| round(rng)))
        {
            for (bytes, from) in exchange.iter().zip([Direction::Host, Direction::Reader]) {
                time += 0.03;
                dissector.push(&chunk(time, from, bytes), &mut frames);
            }
            frames.drain(..).for_each(|frame| doctor.observe(&frame));
        }
        assert!(doctor.report().statistics.frames > rounds.into());
    });
    measured.bytes_max
}

#[track_caller]
fn assert_flat(round: fn(&mut Rng) -> Vec<Exchange>) {
    let (short, long) = (peak(3000, round), peak(15_000, round));
    assert!(
        long < short + short / 4 && long < 8 << 20,
        "{short} bytes, then {long}"
    );
}

fn random(rng: &mut Rng, len: usize) -> Vec<u8> {
    (0..len).map(|_| rng.u8(..)).collect()
}

#[test]
fn ever_new_tags_take_no_more_memory() {
    assert_flat(|rng| {
        let id = rng.u32(..);
        vec![
            poll(Some(id)),
            ask(0x53, &id.to_le_bytes(), 0, &[0xFF, 0x37, 0, 0]),
            ask(0x41, &[0], -7, &[]),
            ask(0x50, &[0, rng.u8(..64)], 0, &random(rng, 4)),
        ]
    });
}

#[test]
fn every_address_and_any_command_take_no_more_memory() {
    assert_flat(|rng| {
        let (node, len) = (Some(rng.u8(..)), rng.usize(..3));
        let request = frame(rng.i16(0x40..0xB0), &random(rng, len), node);
        vec![
            poll_node(rng.u8(..), 1),
            vec![request, frame(rng.i16(-20..=0), &[], node)],
        ]
    });
}

#[test]
fn noise_takes_no_more_memory() {
    assert_flat(|rng| vec![vec![random(rng, 5), random(rng, 9)]]);
}

#[test]
fn any_times_and_directions_give_a_report() {
    for seed in 0..10 {
        let rng = &mut Rng::with_seed(seed);
        let pieces = [
            poll(Some(1)),
            poll(None),
            poll_node(3, 1),
            vec![random(rng, 2), b"@ru\r".to_vec()],
        ]
        .concat();
        let record = |_| {
            let times = [
                None,
                Some(i64::MIN),
                Some(i64::MAX),
                Some(rng.i64(..)),
                Some(rng.i64(0..1 << 30)),
            ];
            let direction =
                [Direction::Host, Direction::Reader, Direction::Unknown][rng.usize(..3)];
            let time = times[rng.usize(..times.len())].map(Time::from_nanos);
            Record::Chunk(Chunk::new(
                time,
                direction,
                &pieces[rng.usize(..pieces.len())],
            ))
        };
        let frames = dissect(&(0..60).map(record).collect::<Vec<_>>());
        assert_eq!(judge(&frames, None).statistics.frames, frames.len() as u64);
    }
}
