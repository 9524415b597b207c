//! TIRIS and ISO half-duplex tags. Once the reader's field is off they send one frame in FSK, 16
//! cycles to a bit: 134.2 kHz for a 0, about 123.2 kHz for a 1.

use std::ops::Range;
use std::sync::LazyLock;

use nom::Parser;
use nom::combinator::{opt, peek};
use tagwire_core::parse::{BitInput, Parsed, lsb, spanned};
use tagwire_core::{Code, Field, Frame, Protocol, Severity, Span, Time, Value};
use tagwire_spec::iso11784::{self, HAS_EXTENSION, IS_ANIMAL, crc};
use tagwire_spec::tag::Layout;

use super::frame::{CARRIER, ISO_CARRIER, add_measurements, hex_of, tag_frame};
use super::soft_decision::SoftDecoder;
use crate::Modulation;
use crate::bits::to_lsb_first;
use crate::dsp::quality::{Quality, decibels};
use crate::dsp::stats::{Eye, mean};

/// The carrier cycles in a bit.
pub(crate) const CYCLES: usize = 16;

/// The frequencies of a 0 and of a 1, in hertz.
pub(crate) const TONES: [f64; 2] = [ISO_CARRIER, 123.2e3];

const READ_ONLY: u64 = 0x7E;
const READ_WRITE: u64 = 0xFE;

/// A multipage tag's last page, and its status for a locked one.
const LAST_PAGE: u64 = 17;
const LOCKED: u64 = 2;

/// The zeros before the start byte that are used, of 16.
const LEAD_IN: usize = 6;

/// A frame's bits from its start byte up to the end of its CRC, of its stop byte, and of its tail.
const CHECKED_BITS: usize = 8 + 64 + 16;
const MIN_BITS: usize = CHECKED_BITS + 8;
const MAX_BITS: usize = MIN_BITS + 16;

/// The checked part of a frame, for soft decoding.
static CHECKED: LazyLock<Layout> = LazyLock::new(|| {
    let layout = r#"
        preamble = "0111111"
        fields = ["is_read_write: flag", "data: hex(64)", "crc: hex(16)"]
        bit_order = "lsb"
        checks = [{ field = "crc", algorithm = "crc-16/kermit", over = ["data"] }]"#;
    tagwire_spec::tag_layout(layout).expect("a test loads this layout")
});

/// A frame's parts, each with its place.
struct Telegram {
    start: (u64, Span),
    data: (u64, Span),
    crc: (u64, Span),
    /// The stop byte, and its two parts if it is a multipage tag's read address.
    stop: u64,
    status: (u64, Span),
    page: (u64, Span),
    /// An ISO tag's 24 bits in place of the stop byte and the tail.
    extension: Option<(u64, Span)>,
    tail: Option<u64>,
}

fn telegram(input: BitInput) -> Parsed<BitInput, Telegram> {
    let part = |len| spanned(lsb(len));
    let (input, (start, data, crc)) = (part(8), part(64), part(16)).parse(input)?;
    let (input, (extension, stop)) = (peek(opt(part(24))), peek(lsb(8))).parse(input)?;
    let (input, (status, page, tail)) = (part(2), part(6), opt(lsb(16))).parse(input)?;
    Ok((
        input,
        Telegram {
            start,
            data,
            crc,
            stop,
            status,
            page,
            extension,
            tail,
        },
    ))
}

/// Finds frames in the carrier's cycles.
#[derive(Default)]
pub(crate) struct Receiver {
    /// The seconds at which the cycles start that are not looked at yet.
    cycles: Vec<f64>,
}

impl Receiver {
    pub(crate) fn push(&mut self, cycles: &[f64], frames: &mut Vec<Frame>) {
        self.cycles.extend(cycles);
        self.scan(MAX_BITS + 1, frames);
    }

    /// Reads what is left, as the carrier has stopped.
    pub(crate) fn flush(&mut self, frames: &mut Vec<Frame>) {
        self.scan(MIN_BITS, frames);
        self.cycles.clear();
    }

    /// No later frame starts before this.
    pub(crate) fn settled(&self) -> Option<Time> {
        self.cycles.first().copied().map(Time::from_seconds)
    }

    /// Looks for a frame wherever there are cycles for `bits` bits.
    fn scan(&mut self, bits: usize, frames: &mut Vec<Frame>) {
        let mut at = 0;
        while at + (LEAD_IN + bits) * CYCLES < self.cycles.len() {
            let cycles = &self.cycles[at..];
            match may_start(cycles).then(|| read(cycles)).flatten() {
                Some(frame) => {
                    frames.push(frame);
                    at += (LEAD_IN + MIN_BITS) * CYCLES;
                }
                None => at += CYCLES / 2,
            }
        }
        self.cycles.drain(..at);
    }
}

/// The microseconds that a bit takes on average, from bit `first` for `count` bits.
fn bit_time(cycles: &[f64], first: usize, count: usize) -> f32 {
    ((cycles[(first + count) * CYCLES] - cycles[first * CYCLES]) * 1e6) as f32 / count as f32
}

/// The paces of the zeros before the start byte and of the ones in it.
fn bit_times(cycles: &[f64]) -> (f32, f32) {
    (
        bit_time(cycles, 0, LEAD_IN),
        bit_time(cycles, LEAD_IN + 2, 4),
    )
}

fn may_start(cycles: &[f64]) -> bool {
    let (zero, one) = bit_times(cycles);
    (107.0..132.0).contains(&zero) && (1.055..1.13).contains(&(one / zero))
}

/// The frame whose lead-in starts within half a bit of the start of `cycles`.
fn read(cycles: &[f64]) -> Option<Frame> {
    let soft_from = |shift: usize| -> Vec<f32> {
        let cycles = &cycles[shift..];
        let (zero, one) = bit_times(cycles);
        let own_time = |bit: usize| {
            // The tag falls silent as its last bit ends, so the last cycles may not show.
            let len = if bit + 1 < LEAD_IN + MAX_BITS {
                CYCLES
            } else {
                CYCLES * 3 / 4
            };
            let seconds = cycles.get(bit * CYCLES + len)? - cycles[bit * CYCLES];
            Some((seconds * 1e6) as f32 * CYCLES as f32 / len as f32)
        };
        let bit_times = (LEAD_IN..LEAD_IN + MAX_BITS).map_while(own_time);
        bit_times
            .map(|bit_time| (2.0 * bit_time - zero - one) / (one - zero).max(1.0))
            .collect()
    };
    let decoder = SoftDecoder {
        code: &CHECKED.code,
        max_neg_log_likelihood: 4.0,
        is_card: false,
    };
    let clarity = |soft: &[f32]| -> f32 {
        soft[..CHECKED_BITS]
            .iter()
            .map(|bit| bit.abs().min(1.0))
            .sum()
    };
    let trials = (0..CYCLES).map(|shift| (shift, soft_from(shift)));
    let starts =
        trials.filter(|(_, soft)| decoder.may_start(|at| 8.0 * soft[at]) && soft.len() >= MIN_BITS);
    let (shift, soft) = starts.max_by(|a, b| clarity(&a.1).total_cmp(&clarity(&b.1)))?;

    let eye = Eye::of(&soft[..CHECKED_BITS]);
    let llr: Vec<f32> = soft[..CHECKED_BITS]
        .iter()
        .map(|&bit| eye.llr(bit))
        .collect();
    let mut bits: Vec<u8> = soft.iter().map(|&bit| u8::from(bit > 0.0)).collect();
    let word = decoder.decide(&llr, 1.0);
    match &word {
        Some(word) => bits[..CHECKED_BITS].copy_from_slice(&word.bits),
        None if eye.opening() > 4.0 && !CHECKED.code.holds(&bits) => {}
        None => return None,
    }
    let mut frame = dissect(bits)?;
    let start = |bit: usize| cycles[shift + (LEAD_IN + bit) * CYCLES];
    let last = soft.len() - 1;
    frame.time = Some(Time::from_seconds(start(0)));
    frame.end = Some(Time::from_seconds(2.0 * start(last) - start(last - 1)));
    let sizes: Vec<f32> = soft[..CHECKED_BITS]
        .iter()
        .map(|bit| (bit.abs() - eye.amplitude).powi(2))
        .collect();
    let quality = Quality {
        snr_db: decibels(eye.amplitude.powi(2) / mean(&sizes)),
        clipping: None,
    };
    let clock = bit_times(&cycles[shift..]).0 * (CARRIER / 1e6) as f32;
    add_measurements(&mut frame, Modulation::Fsk, clock, quality);
    Some(frame)
}

/// The frame that `bits` start with, from its start byte on, if they are framed as one.
fn dissect(bits: Vec<u8>) -> Option<Frame> {
    let (_, telegram) = telegram(BitInput::new(&bits)).ok()?;
    let Telegram {
        start,
        data: (data, data_span),
        stop,
        status,
        page,
        ..
    } = telegram;
    let is_valid = u64::from(crc(data)) == telegram.crc.0;
    let is_extended = data & (IS_ANIMAL | HAS_EXTENSION) == IS_ANIMAL | HAS_EXTENSION;
    let is_addressed = telegram.tail == Some(frame_crc(data, stop));
    let kind = match start.0 {
        READ_WRITE if stop == READ_WRITE => "read_write",
        READ_ONLY if stop == READ_ONLY => "read_only",
        READ_ONLY if is_valid && is_addressed && (data, stop) != (0, 0) => "multipage",
        READ_ONLY if is_valid && is_extended => "read_only",
        READ_ONLY if is_valid && page.0 <= LAST_PAGE && data != 0 => "multipage",
        _ => return None,
    };
    let is_paged = kind == "multipage";
    let is_id = is_valid && (!is_paged || (page.0 == 1 && is_addressed));
    let mut fields = Vec::new();
    if is_id {
        fields = identify(data, data_span, kind == "read_only");
    } else if is_valid {
        fields.push(Field::new("data", hex_of(data, 8), data_span));
    }
    fields.push(Field::new("tiris_type", Value::Word(kind), start.1));
    fields.push(Field::detail(
        "crc",
        hex_of(telegram.crc.0, 2),
        telegram.crc.1,
    ));
    if is_paged {
        fields.push(Field::new("page", Value::Number(page.0 as i64), page.1));
        fields.push(Field::detail(
            "locked",
            Value::Flag(status.0 == LOCKED),
            status.1,
        ));
    } else if let Some((extension, span)) = telegram.extension.filter(|_| is_valid && is_extended) {
        fields.push(Field::new("extension", hex_of(extension, 3), span));
    }
    let mut frame = tag_frame(
        Protocol::Tiris,
        if is_paged { "page" } else { "id" },
        bits,
        fields,
    );
    if !is_valid {
        frame.raise(
            Code::BadChecksum,
            Severity::Error,
            "the data does not match its CRC",
        );
    } else if is_paged && !is_addressed {
        frame.raise(
            Code::BadChecksum,
            Severity::Warning,
            "the data is sound, but the page number does not match the frame's CRC",
        );
    }
    Some(frame)
}

fn identify(data: u64, span: Span, may_be_animal: bool) -> Vec<Field> {
    let decimal = format!("{:04} {:016}", data >> 52, data & ((1 << 52) - 1));
    let mut fields = vec![
        Field::new("id", hex_of(data, 8), span),
        Field::detail("decimal", Value::text(decimal), span),
    ];
    if may_be_animal && data & IS_ANIMAL != 0 {
        let part = |bits: Range<usize>| Span::bits(span.bit_range().start + bits.start, bits.len());
        fields.extend(iso11784::all_fields("animal_id", data, part));
    }
    fields
}

/// A multipage tag's second CRC. That it covers all that came before is a guess.
fn frame_crc(data: u64, address: u64) -> u64 {
    let bytes = [
        &data.to_le_bytes()[..],
        &crc(data).to_le_bytes(),
        &[address as u8],
    ];
    iso11784::crc_of(&bytes.concat()).into()
}

/// The first valid frame in typed bits.
pub(crate) fn read_bits(bits: &[u8]) -> Option<Frame> {
    let starts = (0..bits.len()).filter(|&at| bits[at..].starts_with(&[0, 1, 1, 1, 1, 1, 1]));
    let mut frames =
        starts.filter_map(|at| dissect(bits[at..bits.len().min(at + MAX_BITS)].to_vec()));
    frames.find(|frame| !frame.is_damaged())
}

/// The three kinds of tag.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    ReadOnly,
    ReadWrite,
    Multipage,
}

/// What a tag with this ID sends, from its 16 zeros on.
pub(crate) fn emit(kind: Kind, data: u64) -> Vec<u8> {
    const FIRST_PAGE: u64 = 1 << 2;
    let (start, stop, tail) = match kind {
        Kind::ReadOnly => (READ_ONLY, READ_ONLY, 0),
        Kind::ReadWrite => (READ_WRITE, READ_WRITE, data),
        Kind::Multipage => (READ_ONLY, FIRST_PAGE, frame_crc(data, FIRST_PAGE)),
    };
    let parts = [
        (0, 16),
        (start, 8),
        (data, 64),
        (crc(data).into(), 16),
        (stop, 8),
        (tail, 16),
    ];
    parts
        .into_iter()
        .flat_map(|(number, len)| to_lsb_first(number, len))
        .collect()
}
