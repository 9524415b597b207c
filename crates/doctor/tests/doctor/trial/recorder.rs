//! The ways in which a line gets recorded: chunking, and what the log leaves out.

use fastrand::Rng;
use tagwire_core::{Chunk, Direction, Record, Time};

use super::pick;
use super::site::Burst;

#[derive(Clone, Copy, Debug)]
enum Chunking {
    Bursts,
    Bytes,
    /// Each direction has a USB adapter, which delivers what it has every so many seconds.
    Timer(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Recorder {
    chunking: Chunking,
    pub(super) has_times: bool,
    pub(super) has_directions: bool,
    pub(super) states_baud: bool,
    /// How many bytes went by before it started, and after it stopped.
    pub(super) missed: [usize; 2],
}

impl Recorder {
    pub(super) fn draw(rng: &mut Rng) -> Recorder {
        use Chunking::{Bursts, Bytes, Timer};
        Recorder {
            chunking: pick(rng, &[Bursts, Bursts, Bytes, Timer(0.002), Timer(0.016)]),
            has_times: rng.u8(..5) > 0,
            has_directions: rng.u8(..5) > 0,
            states_baud: rng.bool(),
            missed: [(); 2].map(|()| if rng.bool() { rng.usize(..60) } else { 0 }),
        }
    }

    pub(super) fn record(&self, bursts: &[Burst], baud: u32, rng: &mut Rng) -> Vec<Record> {
        let mut bytes: Vec<(f64, Direction, u8)> = Vec::new();
        let phases = [rng.f64(), rng.f64()];
        for Burst {
            time,
            from,
            bytes: sent,
        } in bursts
        {
            let direction = if self.has_directions {
                *from
            } else {
                Direction::Unknown
            };
            // Only times can put the deliveries of two adapters back in order.
            let phase = phases[usize::from(self.has_times && direction == Direction::Host)];
            for (left, byte) in (0..sent.len()).rev().zip(sent) {
                let came = time - left as f64 * 10.0 / f64::from(baud);
                let stamp = match self.chunking {
                    Chunking::Bursts => *time,
                    Chunking::Timer(period) if self.has_times || !self.has_directions => {
                        ((came / period - phase).ceil() + phase) * period
                    }
                    _ => came,
                };
                bytes.push((stamp, direction, *byte));
            }
        }
        let [before, after] = self.missed.map(|count| count.min(bytes.len() / 8));
        bytes.truncate(bytes.len() - after);
        bytes.drain(..before);
        if self.has_times && self.has_directions {
            bytes.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let chunk = |together: &[(f64, Direction, u8)]| {
            let (time, direction, _) = together[0];
            let bytes: Vec<u8> = together.iter().map(|(.., byte)| *byte).collect();
            Record::Chunk(Chunk::new(
                self.has_times.then(|| Time::from_seconds(time)),
                direction,
                &bytes,
            ))
        };
        bytes
            .chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))
            .map(chunk)
            .collect()
    }
}
