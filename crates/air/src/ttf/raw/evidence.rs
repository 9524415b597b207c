//! Whether bits of no known family are a tag's, and not noise, a tone or a pin of some circuit.

use tagwire_core::{Frame, Protocol, Sender, Value, Wire};

use crate::ttf::frame::{CARRIER, ISO_CARRIER, clock_error};

/// Noise has its edges on the recorder's own clock, so a level must last this many samples.
const MIN_SAMPLES_PER_CHIP: f64 = 1.8;

/// Bits that repeat after this many or fewer are a tone, or the beat of two.
const LONGEST_TONE: usize = 4;

/// The shortest cycle, in bits, that shows a message and not a counter's output.
const SHORTEST_CYCLE: i64 = 8;

/// The usual carrier cycles in a bit, and how far from them a signal without a cycle may be.
const CLOCKS: [u32; 8] = [8, 16, 32, 40, 50, 64, 100, 128];
const CLOCK_TOLERANCE: f32 = 0.06;

/// No standard baud rate comes this close to a tag's bit rate.
const EXACT_CLOCK: f32 = 0.015;

/// With this SNR, no bit is wrong by chance.
const CLEAR_SNR_DB: f64 = 9.0;

/// True if `frame` shows that its channel carries a tag's signal, and so no serial line: it has an
/// ID, or a frame's worth of bits at just the rate of a tag's.
pub fn proves_tag(frame: &Frame) -> bool {
    let is_long = matches!(&frame.wire, Wire::Bits(bits) if bits.len() >= 64);
    // Behind a coupling capacitor a long level may end halfway through a bit, which halves the clock.
    let repeats = frame.field("cycle_bits").is_some();
    let is_exact = matches!(frame.field("clock"), Some(&Value::Real(it))
        if has_usual_clock(it, EXACT_CLOCK) || repeats && has_usual_clock(2.0 * it, EXACT_CLOCK));
    frame.field("id").is_some() || frame.from == Sender::Tag && is_long && is_exact
}

/// True unless `frame` is `raw` and lacks evidence of data at a tag's bit rate. It was recorded
/// with `rate` samples a second.
pub(crate) fn is_from_tag(frame: &Frame, rate: f64) -> bool {
    let (
        Protocol::Raw,
        Wire::Bits(bits),
        Some(&Value::Real(clock)),
        Some(&Value::Word(modulation)),
    ) = (
        frame.protocol,
        &frame.wire,
        frame.field("clock"),
        frame.field("modulation"),
    )
    else {
        return true;
    };
    let is_line_code = modulation == "manchester" || modulation.ends_with("biphase");
    let chip = if is_line_code { clock / 2.0 } else { clock };
    let cycle = frame.field("cycle_bits").and_then(Value::as_number);
    let repeats = cycle.is_some_and(|bits| bits >= SHORTEST_CYCLE);
    // Sparse data looks like a tone with a few slips, but those come from noise and do not repeat.
    let is_clear = matches!(frame.field("snr_db"), Some(&Value::Real(it)) if it > CLEAR_SNR_DB);
    let least_change = match (repeats, is_clear) {
        (true, _) => 0.0,
        (false, true) => 0.04,
        (false, false) => 0.15,
    };
    chip * rate / CARRIER >= MIN_SAMPLES_PER_CHIP
        && (1..=LONGEST_TONE).all(|lag| changing_share(bits, lag) > least_change)
        && (repeats || has_usual_clock(clock, CLOCK_TOLERANCE))
        && (modulation != "nrz" || has_varied_runs(bits))
}

fn has_usual_clock(clock: f64, tolerance: f32) -> bool {
    let fits = |nominal, carrier| clock_error(nominal, carrier, clock as f32).abs() < tolerance;
    (CLOCKS.iter()).any(|&nominal| fits(nominal, CARRIER) || fits(nominal, ISO_CARRIER))
}

/// The share of `values` that differ from the one `lag` places before.
fn changing_share<T: PartialEq>(values: &[T], lag: usize) -> f32 {
    let later = values.get(lag..).unwrap_or_default();
    let changes = later.iter().zip(values).filter(|(a, b)| a != b);
    changes.count() as f32 / later.len().max(1) as f32
}

/// True if both levels come in runs of changing length, some of them short. Plain levels have no
/// line code to vouch for them, and a clock or an enable pin keeps to a few lengths.
fn has_varied_runs(bits: &[u8]) -> bool {
    [0, 1].into_iter().all(|level| {
        let runs = bits.chunk_by(u8::eq).filter(|run| run[0] == level);
        let lens: Vec<usize> = runs.map(<[u8]>::len).collect();
        let short = lens.iter().filter(|&&len| len <= 2).count();
        8 * short >= lens.len() && changing_share(&lens, 1) > 0.2
    })
}
