//! Faults between the line and the recording, made by changing a healthy line's bursts.

use fastrand::Rng;
use tagwire_core::Direction::{self, Host, Reader};

use super::site::Burst;
use super::uart::Line;
use super::{between, pick};

fn sort(bursts: &mut [Burst]) {
    bursts.sort_by(|a, b| a.time.total_cmp(&b.time));
}

/// What taps that are set to `tap_baud` read.
pub(super) fn resample(
    bursts: &[Burst],
    baud: u32,
    tap_baud: u32,
    is_inverted: bool,
    rng: &mut Rng,
) -> Vec<Burst> {
    let mut read = Vec::new();
    for from in [Host, Reader] {
        let own = bursts.iter().filter(|burst| burst.from == from);
        let sent: Vec<(f64, &[u8])> = own.map(|burst| (burst.time, &burst.bytes[..])).collect();
        let bytes = Line::carrying(&sent, baud, is_inverted, rng).read_at(tap_baud, rng);
        let pause = 25.0 / f64::from(baud.min(tap_baud));
        read.extend(bytes.chunk_by(|a, b| b.0 - a.0 < pause).map(|run| Burst {
            time: run[run.len() - 1].0,
            from,
            bytes: run.iter().map(|(_, byte)| *byte).collect(),
        }));
    }
    sort(&mut read);
    read
}

/// Sends one side's bursts straight back.
pub(super) fn echo(bursts: &mut Vec<Burst>, side: Direction) {
    let own = bursts.iter().filter(|burst| burst.from == side);
    let copy = |burst: &Burst| Burst {
        time: burst.time + 0.0002,
        from: side.opposite(),
        ..burst.clone()
    };
    bursts.extend(own.map(copy).collect::<Vec<_>>());
    sort(bursts);
}

/// Passes the reader's bytes through a tty with one of its settings left on.
pub(super) fn cook(bursts: &mut [Burst], rng: &mut Rng) {
    let icrnl: &[(u8, &[u8])] = &[(0x0D, b"\n")];
    let onlcr: &[(u8, &[u8])] = &[(0x0A, b"\r\n")];
    let ixon: &[(u8, &[u8])] = &[(0x11, b""), (0x13, b"")];
    let changes = pick(rng, &[icrnl, onlcr, ixon, &[icrnl, ixon].concat()]).to_vec();
    let change = |byte: &u8| {
        changes
            .iter()
            .find(|(old, _)| old == byte)
            .map_or(vec![*byte], |(_, new)| new.to_vec())
    };
    for burst in bursts.iter_mut().filter(|burst| burst.from == Reader) {
        burst.bytes = burst.bytes.iter().flat_map(change).collect();
    }
}

/// Lets the host do something more between two rounds, at `count` places: each step is a pause,
/// a sender and its bytes.
pub(super) fn interject(
    bursts: &mut Vec<Burst>,
    steps: &[(f64, Direction, Vec<u8>)],
    count: usize,
    rng: &mut Rng,
) {
    let is_lull = |at: &usize| {
        let (before, after) = (&bursts[at - 1], &bursts[*at]);
        (before.from, after.from) == (Reader, Host) && after.time - before.time > 0.018
    };
    let mut places: Vec<usize> = (1..bursts.len()).filter(is_lull).collect();
    rng.shuffle(&mut places);
    places.truncate(count);
    places.sort_unstable();
    for &at in places.iter().rev() {
        let start = bursts[at - 1].time;
        let mut time = start + between(rng, 0.2, 0.4);
        let more: Vec<Burst> = steps
            .iter()
            .map(|(pause, from, bytes)| {
                time += pause;
                Burst {
                    time,
                    from: *from,
                    bytes: bytes.clone(),
                }
            })
            .collect();
        bursts[at..]
            .iter_mut()
            .for_each(|burst| burst.time += time - start + 0.3);
        bursts.splice(at..at, more);
    }
}
