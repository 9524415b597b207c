//! A line in continuous time, and a receiver that samples it sixteen times a bit, as chips do.
//! It shares nothing with the model by which the doctor guesses.

use fastrand::Rng;

const TICKS_PER_BIT: f64 = 16.0;

/// The moments at which a line changes its level.
pub(super) struct Line {
    idles_high: bool,
    edges: Vec<f64>,
}

impl Line {
    /// Sends each burst so that it ends at about its time.
    pub(super) fn carrying(
        bursts: &[(f64, &[u8])],
        baud: u32,
        is_inverted: bool,
        rng: &mut Rng,
    ) -> Line {
        let bit = (1.0 + 0.02 * (rng.f64() - 0.5)) / f64::from(baud);
        // Firmware that waits for each byte to leave pauses between them.
        let longest_pause = [0.0, 0.0, 0.3, 2.0][rng.usize(..4)] * bit;
        let (mut edges, mut now) = (Vec::new(), 0.0_f64);
        for (end, bytes) in bursts {
            now = now.max(end - bytes.len() as f64 * 10.0 * bit);
            for byte in *bytes {
                let word = 1 << 9 | u16::from(*byte) << 1;
                let changes = word ^ (word << 1 | 1);
                let places = (0..10).filter(|place| changes >> place & 1 == 1);
                edges.extend(places.map(|place| now + f64::from(place) * bit));
                now += 10.0 * bit + longest_pause * rng.f64();
            }
        }
        Line {
            idles_high: !is_inverted,
            edges,
        }
    }

    fn is_high(&self, time: f64) -> bool {
        self.idles_high
            == self
                .edges
                .partition_point(|edge| *edge <= time)
                .is_multiple_of(2)
    }

    fn next_fall(&self, after: f64) -> Option<f64> {
        let later = &self.edges[self.edges.partition_point(|edge| *edge <= after)..];
        later.iter().copied().find(|edge| !self.is_high(*edge))
    }

    /// Each byte that a receiver at `baud` gives, with its time.
    pub(super) fn read_at(&self, baud: u32, rng: &mut Rng) -> Vec<(f64, u8)> {
        let tick = (1.0 + 0.01 * (rng.f64() - 0.5)) / f64::from(baud) / TICKS_PER_BIT;
        // Without a stop bit, some drivers drop the byte, and some chips take it for the next start.
        let (drops_errors, restarts) = (rng.u8(..6) == 0, rng.u8(..4) == 0);
        let (mut bytes, mut next) = (Vec::new(), self.next_fall(-1.0));
        while let Some(fall) = next {
            let start = (fall / tick).ceil() * tick;
            let at = |bit: u8, ticks: f64| start + (f64::from(bit) * TICKS_PER_BIT + ticks) * tick;
            let vote = |bit| {
                [6.0, 7.0, 8.0]
                    .iter()
                    .filter(|ticks| self.is_high(at(bit, **ticks)))
                    .count()
                    >= 2
            };
            if vote(0) {
                next = self.next_fall(at(0, 8.0));
                continue;
            }
            let byte = (0..8).fold(0, |byte, bit| byte | u8::from(vote(bit + 1)) << bit);
            if vote(9) || !drops_errors {
                bytes.push((at(9, 8.0), byte));
            }
            next = match !vote(9) && restarts && byte != 0 {
                true => Some(at(9, 0.0)),
                false => self.next_fall(at(9, 8.0)),
            };
        }
        bytes
    }
}

#[test]
fn a_receiver_reads_what_was_sent_only_at_the_right_rate_and_polarity() {
    let sent: Vec<u8> = (0..=255).collect();
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let mut read = |baud, is_inverted| -> Vec<u8> {
            let line = Line::carrying(&[(1.0, &sent)], 9600, is_inverted, rng);
            line.read_at(baud, rng)
                .iter()
                .map(|(_, byte)| *byte)
                .collect()
        };
        assert_eq!(read(9600, false), sent);
        assert_ne!(read(9600, true), sent);
        assert!(read(2400, false).len() < sent.len() / 3);
    }
}
