//! Access cards: signals made from each description's examples, and real ones.

use std::collections::BTreeSet;
use std::f64::consts::TAU;
use std::time::Duration;

use fastrand::Rng;
use tagwire_air::Modulation::{self, Fsk2a, Manchester, Nrz, Psk1};
use tagwire_air::synth::Recording;
use tagwire_air::{BurstDecoder, Hints};
use tagwire_core::{BitBurst, Frame, Protocol, Sender};
use tagwire_spec::tag::TagFormat;

use crate::clicks::clicked;
use crate::support::{Wave, number, shown};
use crate::truth::{real_cards, real_wave};

/// A signal, and the one tag that is in it as `KIND:ID`.
struct Card {
    name: String,
    wave: Wave,
    truth: String,
    /// The samples in one repeat.
    period: usize,
}

/// `cycles` of the carrier in which `bits` repeat.
fn signal(bits: &[u8], modulation: Modulation, clock: u32, cycles: usize) -> Wave {
    let byte = |bits: &[u8]| format!("{:02X}", bits.iter().fold(0, |byte, bit| byte << 1 | bit));
    let recording = Recording {
        modulation: Some(modulation),
        clock: Some(clock),
        duration: Some(Duration::from_micros(8 * cycles as u64)),
        ..Recording::default()
    };
    let hex: String = bits.chunks(8).map(byte).collect();
    Wave::of(&format!("raw:{hex}"), &recording).normalised()
}

fn made(format: &TagFormat, bits: &[u8], has_terminator: bool) -> Card {
    let (clock, len) = (
        format.clocks[0],
        bits.len() + 4 * usize::from(has_terminator),
    );
    let period = len * clock as usize;
    let halves = bits.iter().flat_map(|&bit| [bit, 1 - bit]);
    let halves: Vec<u8> = halves.chain([1, 0, 1, 1, 1, 0, 1, 1]).collect();
    let id = format
        .dissect(bits, true)
        .unwrap()
        .into_iter()
        .find(|it| it.name == "id");
    Card {
        name: format!(
            "{} {:?}, terminator {has_terminator}",
            format.protocol, format.variant
        ),
        wave: match has_terminator {
            true => signal(&halves, Nrz, clock / 2, 7 * period),
            false => signal(bits, format.modulations[0], clock, 7 * period),
        },
        truth: format!("{}:{}", format.protocol, id.unwrap().value),
        period,
    }
}

/// The first example of each layout, with and without any terminator.
fn made_cards() -> Vec<Card> {
    let each = |format: &&TagFormat| {
        let bits = format.example_frames().next().unwrap();
        let terminated = format.terminator.then(|| made(format, bits, true));
        terminated.into_iter().chain([made(format, bits, false)])
    };
    tagwire_spec::cards().iter().flat_map(each).collect()
}

fn format(name: &str) -> &'static TagFormat {
    let mut cards = tagwire_spec::cards().iter();
    cards.find(|it| it.protocol.name() == name).unwrap()
}

fn found(frames: &[Frame]) -> BTreeSet<String> {
    let named = |frame: &Frame| Some(format!("{}:{}", frame.protocol, frame.field("id")?));
    frames.iter().filter_map(named).collect()
}

impl Card {
    /// So many `repeats` from a random start, in a random polarity.
    fn part(&self, repeats: f64, random: &mut Rng) -> Wave {
        let total = self.wave.samples.len();
        let len = total.min((repeats * self.period as f64) as usize);
        let (start, sign) = (random.usize(..=total - len), [1.0, -1.0][random.usize(..2)]);
        self.wave
            .cut(start..start + len)
            .map(|_, level| sign * level)
    }

    /// True if `wave` gives this card. Any other ID is noted in `wrong`.
    fn is_in(&self, wave: &Wave, treatment: &str, wrong: &mut Vec<String>) -> bool {
        let mut found = found(&wave.frames());
        let is_read = found.remove(&self.truth);
        wrong.extend(
            found
                .iter()
                .map(|id| format!("{id} for {}, {treatment}", self.name)),
        );
        is_read
    }
}

/// The number of rounds, which `CARD_ROUNDS` raises for a measurement.
fn rounds(usual: usize) -> usize {
    std::env::var("CARD_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

/// Prints how often each card is read at each SNR, and gives the share of all that is at 0 dB.
fn read_in_noise(cards: &[Card], rounds: usize) -> f64 {
    const SNRS: [f32; 6] = [6.0, 0.0, -3.0, -6.0, -9.0, -12.0];
    let (mut random, mut wrong, mut totals) = (Rng::with_seed(1), Vec::new(), [0; SNRS.len()]);
    for card in cards {
        let counts = SNRS.map(|snr_db| {
            let is_read = |_: &usize| {
                let wave = card.part(6.0, &mut random).noisy(snr_db, &mut random);
                card.is_in(&wave, &format!("{snr_db} dB"), &mut wrong)
            };
            (0..rounds).filter(is_read).count()
        });
        println!("{counts:3?} {}", card.name);
        totals
            .iter_mut()
            .zip(counts)
            .for_each(|(total, count)| *total += count);
    }
    println!("{totals:?} of {} at {SNRS:?} dB", rounds * cards.len());
    assert_eq!(wrong, [""; 0]);
    totals[1] as f64 / (rounds * cards.len()) as f64
}

/// Reads short and long parts of each card with clicks, fades and noise. Gives the share that is read.
fn read_when_disturbed(cards: &[Card], rounds: usize) -> f64 {
    let (mut random, mut wrong, mut read) = (Rng::with_seed(2), Vec::new(), 0);
    for card in cards.iter().cycle().take(rounds * cards.len()) {
        let repeats = 0.8 + 4.0 * random.f64().powi(2);
        let mut wave = card.part(repeats, &mut random);
        let mut treatment = format!("{repeats:.2} repeats");
        if random.bool() {
            let (depth, hertz, phase) = (random.f64(), 40.0 * random.f64(), TAU * random.f64());
            let gain = |at: f64| 1.0 - depth * (0.5 + 0.5 * (TAU * hertz * at + phase).sin());
            wave = wave.map(|at, level| level * gain(at) as f32);
            treatment += &format!(", fading by {depth:.2} at {hertz:.0} Hz");
        }
        for _ in 0..random.usize(..4) {
            let click;
            (wave, click) = clicked(&wave, 0..wave.samples.len(), &mut random);
            treatment += &format!(", {click}");
        }
        let snr_db = random.i8(-9..30);
        let wave = wave.noisy(snr_db.into(), &mut random);
        read += usize::from(card.is_in(&wave, &format!("{treatment}, {snr_db} dB"), &mut wrong));
    }
    println!(
        "{read} of {} read, {} wrong",
        rounds * cards.len(),
        wrong.len()
    );
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    read as f64 / (rounds * cards.len()) as f64
}

#[test]
fn every_layout_is_read_from_any_start_in_either_polarity() {
    let (mut random, mut faults) = (Rng::with_seed(3), Vec::new());
    for card in made_cards() {
        for (repeats, speed) in [(1.9, 1.0), (2.3, 1.0), (5.0, 0.97), (5.0, 134.2 / 125.0)] {
            let wave = card.part(repeats, &mut random).coupled(600.0);
            let wave = Wave {
                rate: wave.rate * speed,
                ..wave
            };
            let frames = wave.frames();
            let is_clear =
                |frame: &Frame| frame.protocol == Protocol::Raw || number(frame, "snr_db") > 6.0;
            if found(&frames) != [card.truth.clone()].into() || !frames.iter().all(is_clear) {
                faults.push(format!(
                    "{}, {repeats} at {speed}: {:?}",
                    card.name,
                    found(&frames)
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn made_cards_are_read_at_0_db_and_never_wrongly() {
    assert!(read_in_noise(&made_cards(), rounds(1)) > 0.95);
}

#[test]
fn clicks_and_fades_give_a_made_card_no_wrong_id() {
    assert!(read_when_disturbed(&made_cards(), rounds(8)) > 0.4);
}

#[test]
fn a_weak_check_needs_more_than_one_frame() {
    let mut random = Rng::with_seed(4);
    for (name, is_read) in [
        ("indala", false),
        ("awid", false),
        ("presco", false),
        ("pyramid", true),
        ("pac", true),
    ] {
        let card = made(
            format(name),
            format(name).example_frames().next().unwrap(),
            false,
        );
        let frames = card.part(1.08, &mut random).frames();
        assert_eq!(!found(&frames).is_empty(), is_read, "{name}");
    }
}

#[test]
fn a_cards_frame_within_another_cycle_or_at_another_clock_is_no_card() {
    let mut random = Rng::with_seed(5);
    for format in tagwire_spec::cards()
        .iter()
        .filter(|it| it.variant.is_none())
    {
        let (bits, modulation) = (
            format.example_frames().next().unwrap(),
            format.modulations[0],
        );
        let longer: Vec<u8> = bits
            .iter()
            .copied()
            .chain((0..24).map(|_| random.u8(..2)))
            .collect();
        let other_clock = if format.clocks[0] == 64 { 50 } else { 64 };
        for (bits, clock) in [(&longer[..], format.clocks[0]), (bits, other_clock)] {
            let frames = signal(bits, modulation, clock, 30_000).frames();
            assert_eq!(found(&frames), [].into(), "{} at {clock}", format.protocol);
        }
    }
}

#[test]
fn a_steady_tone_is_no_indala() {
    let mut random = Rng::with_seed(6);
    for flips in [&[][..], &[5], &[5, 100]] {
        let mut bits = [0; 224];
        flips
            .iter()
            .for_each(|&at| bits[at..].iter_mut().for_each(|bit| *bit ^= 1));
        for cycles in [10_000, 40_000] {
            let wave = signal(&bits, Psk1, 32, cycles).noisy(10.0, &mut random);
            assert_eq!(found(&wave.frames()), [].into());
        }
    }
}

#[test]
fn a_frame_that_is_both_a_hid_card_and_a_pets_chip_shows_both() {
    let (hid, fdx_a) = (format("hid-prox"), format("fdx-a"));
    let turned = |bits: &[u8]| [&bits[8..], &bits[..8]].concat();
    let pets = (0..4096_u64).map(|low| {
        fdx_a
            .layout
            .emit(&[("data", &(2 << 28 | low).to_be_bytes())])
            .unwrap()
    });
    let has_id = |bits: &Vec<u8>| {
        hid.dissect(&turned(bits), true)
            .is_some_and(|it| it[0].name == "id")
    };
    let (both, pets_only): (Vec<_>, Vec<_>) = pets.partition(has_id);
    let read = |bits: &[u8]| {
        let frame = signal(bits, Fsk2a, 50, 20_000).frames().remove(0);
        (frame.protocol.name(), shown(&frame, "other_protocol"))
    };
    assert_eq!(read(&both[0]), ("hid-prox", "fdx-a".into()));
    assert_eq!(read(&pets_only[0]), ("fdx-a", "-".into()));
}

#[test]
fn a_modulation_hint_leaves_the_bits_raw() {
    let wave = signal(
        format("viking").example_frames().next().unwrap(),
        Manchester,
        32,
        10_000,
    );
    let hints = Hints {
        modulation: Some(Manchester),
        ..Hints::default()
    };
    let frames = wave.frames_with(&hints);
    assert_eq!(
        (frames[0].protocol, shown(&frames[0], "cycle_bits")),
        (Protocol::Raw, "64".into())
    );
}

#[test]
fn typed_bits_give_the_card() {
    for format in tagwire_spec::cards() {
        let bits = format.example_frames().next().unwrap().repeat(3);
        let (mut decoder, mut frames) = (BurstDecoder::new(&Hints::default()), Vec::new());
        decoder.push(
            &BitBurst {
                time: None,
                from: Sender::Unknown,
                bits,
            },
            &mut frames,
        );
        let protocols: Vec<_> = frames.iter().map(|frame| frame.protocol).collect();
        assert_eq!(protocols, [format.protocol; 3], "{:?}", format.variant);
    }
}

/// The real recordings of cards, each with the ID that it gives as it is.
fn recorded_cards() -> Vec<Card> {
    let card = |path: std::path::PathBuf| {
        let (name, wave) = (
            path.file_name().unwrap().display().to_string(),
            real_wave(&path),
        );
        let frames = wave.frames();
        assert_eq!(found(&frames).len(), 1, "{name}");
        let frame = frames.iter().find(|it| it.field("id").is_some()).unwrap();
        let period = frame.wire_text().len() * number(frame, "nominal_clock") as usize;
        Card {
            name,
            wave,
            truth: found(&frames).pop_first().unwrap(),
            period,
        }
    };
    real_cards().into_iter().map(card).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn real_cards_are_read_at_0_db_and_never_wrongly() {
    assert!(read_in_noise(&recorded_cards(), rounds(5)) > 0.9);
}

#[test]
#[ignore = "needs ../shared"]
fn clicks_and_fades_give_a_real_card_no_wrong_id() {
    assert!(read_when_disturbed(&recorded_cards(), rounds(30)) > 0.3);
}
