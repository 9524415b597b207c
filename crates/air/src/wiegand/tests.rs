use tagwire_core::{Code, LogicSamples, Samples, Severity};

use super::*;
use crate::uart::Setting;

/// Facility 61, card 4822, from the data sheet of the 7941E.
const CARD: &str = "00011110100010010110101101";

/// Active stretches of each channel, in microseconds.
#[derive(Clone, Default)]
struct Recording {
    pulses: [Vec<(u64, u64)>; 3],
}

impl Recording {
    /// `0` and `1` pulse that channel, `2` both, and any other character neither.
    fn timed(mut self, start_ms: u64, bits: &str, width: u64, interval: u64) -> Recording {
        for (slot, bit) in (0..).zip(bits.chars()) {
            let start = start_ms * 1000 + slot * interval;
            for (channel, own) in ['0', '1'].into_iter().enumerate() {
                if bit == own || bit == '2' {
                    self.pulses[channel].push((start, start + width));
                }
            }
        }
        self
    }

    /// A word every 400 ms.
    fn of(words: &[&str]) -> Recording {
        let send = |so_far: Recording, (place, word): (u64, &&str)| {
            so_far.timed(50 + 400 * place, word, 50, 2000)
        };
        (0..).zip(words).fold(Recording::default(), send)
    }

    fn serial(mut self, channel: usize, start: u64, baud: u32, bytes: &[u8]) -> Recording {
        let levels = (bytes.iter()).flat_map(|&byte| Setting::plain(baud).levels(byte));
        let levels: Vec<bool> = levels.collect();
        let (time, mut bit) = (|bit| start + bit as u64 * 1_000_000 / u64::from(baud), 0);
        for run in levels.chunk_by(|a, b| a == b) {
            if !run[0] {
                self.pulses[channel].push((time(bit), time(bit + run.len())));
            }
            bit += run.len();
        }
        self
    }

    /// Samples it every `step` microseconds, in blocks of `len` samples.
    fn receive(&self, step: u64, len: u64, samples: impl Fn(&[u64], u64) -> Samples) -> Output {
        let edges = self.pulses.each_ref().map(|pulses| {
            let edges = pulses.iter().flat_map(|&(start, end)| [start, end]);
            let mut edges: Vec<u64> = edges.map(|time| time / step).collect();
            edges.sort_unstable();
            edges
        });
        let end = edges.iter().flatten().max().unwrap() + 30_000 / step;
        let channel = |channel| Candidate {
            channel,
            name: ["A", "B", "C"][channel],
            bit: None,
        };
        let mut receiver = Receiver::new(1e6 / step as f64, (0..3).map(channel));
        let mut out = Output::default();
        for first in (0..end).step_by(len as usize) {
            let block = SampleBlock {
                first,
                len: len as u32,
                channels: edges.iter().map(|edges| samples(edges, first)).collect(),
            };
            receiver.push(&block, &mut out);
        }
        receiver.finish(&mut out);
        out
    }

    fn logic(&self, step: u64, len: u64, idles_high: bool) -> Output {
        self.receive(step, len, |edges, first| {
            let (before, rest) = edges.split_at(edges.partition_point(|&edge| edge <= first));
            let within = rest.iter().take_while(|&&edge| edge < first + len);
            Samples::Logic(LogicSamples {
                starts_high: idles_high ^ (before.len() % 2 == 1),
                edges: within.map(|edge| (edge - first) as u32).collect(),
            })
        })
    }

    fn read(&self) -> Vec<String> {
        summary(&self.logic(1, 1 << 20, true))
    }
}

/// For each frame: its ID, key or name, and its findings above a note.
fn summary(out: &Output) -> Vec<String> {
    let line = |frame: &Frame| {
        let value = frame.field("id").or(frame.field("keypress"));
        let head = value.map_or(frame.name.to_owned(), ToString::to_string);
        let alarms = (frame.findings.iter()).filter(|it| it.severity > Severity::Note);
        alarms.fold(head, |line, finding| format!("{line} {}", finding.code))
    };
    out.frames.iter().map(line).collect()
}

fn inverted(bits: &str) -> String {
    let flip = |bit| if bit == '0' { '1' } else { '0' };
    bits.chars().map(flip).collect()
}

#[test]
fn cards_and_keys_are_read_in_either_polarity_and_any_blocks() {
    let recording = Recording::of(&["0000", "0111", CARD, "01001011"]);
    for (len, idles_high) in [
        (1 << 22, true),
        (1 << 22, false),
        (997, true),
        (50_025, false),
    ] {
        let out = recording.logic(1, len, idles_high);
        assert_eq!(out.found, [Found::Pair([0, 1])]);
        assert_eq!(summary(&out), ["0", "7", "07A25AD", "#"]);
    }
}

#[test]
fn noisy_analog_channels_are_read() {
    for (idle, active) in [(5.0, 0.2), (0.0, 3.3)] {
        let recording = Recording::default().timed(700, CARD, 50, 1000);
        let out = recording.receive(20, 4096, |edges, first| {
            let mut random = fastrand::Rng::with_seed(first + edges.len() as u64);
            let level = |at: u64| {
                let is_idle = edges.partition_point(|&edge| edge <= at) % 2 == 0;
                0.3 * random.f32() + if is_idle { idle } else { active }
            };
            Samples::Analog((first..first + 4096).map(level).collect())
        });
        assert_eq!(summary(&out), ["07A25AD"]);
    }
}

#[test]
fn the_timings_of_real_readers_raise_no_alarm() {
    for (width, interval) in [
        (20, 200),
        (100, 200),
        (100, 1000),
        (400, 2400),
        (100, 20_000),
    ] {
        let recording = Recording::default().timed(50, CARD, width, interval);
        assert_eq!(recording.read(), ["07A25AD"], "{width} {interval}");
    }
    let coarse = Recording::default().timed(50, CARD, 375, 2325);
    assert_eq!(summary(&coarse.logic(50, 1 << 20, true)), ["07A25AD"]);
}

#[test]
fn wrong_timing_and_spikes_are_named() {
    for (width, interval) in [(8, 1000), (2000, 10_000), (30, 120), (50, 30_000)] {
        let recording = Recording::default().timed(50, CARD, width, interval);
        assert_eq!(recording.read(), ["07A25AD wiegand-timing"], "{width}");
    }
    let crosstalk = Recording::of(&[CARD]).timed(50, &inverted(CARD), 2, 2000);
    assert_eq!(crosstalk.read(), ["07A25AD wiegand-timing"]);
}

#[test]
fn whatever_may_be_a_key_is_secret() {
    let out = Recording::of(&[CARD, "0111", "011010", "1111"]).logic(1, 1 << 20, true);
    let masked = out.frames.into_iter().map(|mut frame| {
        frame.mask_secrets();
        frame.wire_text()
    });
    assert!(masked.eq([CARD, "****", "******", "****"]));
}

#[test]
fn broken_wires_are_named_and_give_no_id() {
    assert_eq!(
        Recording::of(&[&inverted(CARD), "1011"]).read(),
        ["card swapped-wires", "fragment swapped-wires"]
    );
    for dead in ["0", "1"] {
        let half = CARD.replace(dead, " ");
        let (whole, broken) = ("07A25AD", "fragment dead-wire");
        assert_eq!(Recording::of(&[&half]).read(), [broken]);
        assert_eq!(Recording::of(&[CARD, &half]).read(), [whole, broken]);
        assert_eq!(
            Recording::of(&[&half, "", "", CARD]).read(),
            [broken, whole]
        );
    }
    assert_eq!(
        Recording::of(&[&"2".repeat(26)]).read(),
        ["card shorted-wires"]
    );
    let held = Recording::of(&[CARD]).timed(500, "1", 2_000_000, 0);
    assert_eq!(held.read(), ["07A25AD", "fragment dead-wire"]);
}

#[test]
fn a_damaged_card_gives_no_id() {
    let flipped = CARD.replacen('0', "1", 1);
    assert_eq!(Recording::of(&[&flipped]).read(), ["card bad-checksum"]);
    let lost = CARD.replacen('1', " ", 2);
    assert_eq!(Recording::of(&[&lost]).read(), ["card bad-length"]);
    assert_eq!(Recording::of(&[&CARD[1..]]).read(), ["card"]);
    assert_eq!(
        Recording::of(&[CARD, &CARD[2..]]).read()[1],
        "card bad-length"
    );
    assert_eq!(
        Recording::of(&[&CARD.repeat(2)]).read(),
        ["card bad-length"]
    );
    let cut = Recording::default().timed(0, &CARD[2..], 50, 2000);
    let cut = cut.timed(400, CARD, 50, 2000).logic(1, 1 << 20, true);
    assert!(cut.frames[0].has(Code::Truncated) && cut.frames[0].field("id").is_none());
}

#[test]
fn a_reader_that_never_rests_is_read() {
    let send = |so_far: Recording, turn: u64| so_far.timed(50 + 60 * turn, CARD, 50, 1000);
    let recording = (0..80).fold(Recording::default(), send);
    assert_eq!(recording.read(), ["07A25AD"; 80]);
}

#[test]
fn a_serial_line_beside_it_does_no_harm() {
    let recording = Recording::of(&[CARD]).serial(2, 40_000, 9600, &b"Hello".repeat(30));
    assert_eq!(recording.read(), ["07A25AD"]);
}

#[test]
fn serial_lines_are_no_wiegand() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1500 {
        let baud = random.choice([1200, 2400, 9600, 19_200, 115_200]).unwrap();
        let all: Vec<u8> = (0..=255).collect();
        let alphabets: [&[u8]; 5] = [&all, &[0xFF], &[0x00], &[0x55, 0xFF], &[0xF0]];
        let alphabet = random.choice(alphabets).unwrap();
        let (mut recording, mut time) = (Recording::default(), 10_000);
        for turn in 0..random.usize(1..8) {
            let count = random.u64(1..30);
            let bytes = (0..count).filter_map(|_| random.choice(alphabet).copied());
            recording = recording.serial(turn % 2, time, baud, &bytes.collect::<Vec<u8>>());
            time += count * 10_000_000 / u64::from(baud) + random.u64(2000..200_000);
        }
        assert_eq!(recording.read(), [""; 0], "{baud} {alphabet:?}");
    }
}

#[test]
fn clocks_and_spi_are_no_wiegand() {
    let (tick, bytes) = ("0".repeat(26), "00000000 ".repeat(4));
    for pattern in [
        &tick,
        &bytes,
        &"01".repeat(13),
        &"0001".repeat(8),
        &"2".repeat(32),
    ] {
        for (width, interval) in [(50, 1000), (500, 1000), (4, 8)] {
            let clock = Recording::default().timed(50, pattern, width, interval);
            assert_eq!(clock.read(), [""; 0], "{pattern} {width}");
        }
    }
    for period in [10, 200, 1000, 2000] {
        let mut spi = Recording::default().timed(50, &tick, period / 2, period);
        let mut start = 50_000 - period / 4;
        for run in CARD.as_bytes().chunk_by(|a, b| a == b) {
            let end = start + run.len() as u64 * period;
            spi.pulses[1].extend((run[0] == b'1').then_some((start, end)));
            start = end;
        }
        spi.pulses[2].push((49_000, start));
        assert_eq!(spi.read(), [""; 0], "{period}");
    }
}
