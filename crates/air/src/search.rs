//! Finds every tag that talks first in a window of the envelope.
//!
//! A window is first read as a whole, which suits a weak tag. What is left over is then read on
//! its own. A segment that gives nothing is cut where its strength changes, or else into shorter
//! parts, which suits a tag that only passes by. Positions count the window's samples.

use std::cell::LazyCell;
use std::ops::Range;

use tagwire_core::{Frame, Protocol, Wire};

use crate::Hints;
use crate::Modulation::{self, *};
use crate::dsp::clock::{self, Clock, DecimationPyramid, Tracking};
use crate::dsp::edges::Run;
use crate::dsp::quality::{Quality, QualityMeter};
use crate::dsp::segments::{change_point, gaps, trim_silence};
use crate::dsp::stats::{Eye, is_white, mean, quantile};
use crate::dsp::subcarrier::Spectrum;
use crate::dsp::symbols::{Symbols, fsk, nrz};
use crate::dsp::{edges, subcarrier};
use crate::ttf::raw::{self, Keying};
use crate::ttf::{DecodedFrame, add_measurements, em4x50, nominal_clock, pcf793x, repeating};

/// The shortest segment that can hold a frame: three quarters of 64 bits at RF/16.
const SHORTEST: usize = 768;

/// The length of the parts that a segment is cut into.
const PART: usize = 16_384;

/// The most times that a window is cut where its strength changes.
const MAX_CUTS: usize = 8;

/// A raw bitstream with a lower SNR than this is a misreading.
const MIN_SNR_DB: f32 = -8.0;

/// The least share of the signal's power that a line code has. A third harmonic has a ninth.
const MIN_SHARE: f32 = 0.16;

/// The least share for bits of no known family. The jitter of a sampled square wave has far less.
const MIN_RAW_SHARE: f32 = 0.04;

/// The samples before a frame that its first bit needs.
pub(crate) const LEAD_IN: usize = 96;

/// The lengths that a chip of a known family may have: RF/16 to RF/128, and a margin.
const FAMILY_CHIPS: Range<f32> = 6.9..74.0;

/// The same for FSK, whose tones need RF/40 or slower.
const FSK_CHIPS: Range<f32> = 35.0..74.0;

/// The kinds of FSK that have the same tones. The first of each sends the slower tone for a 1.
const FSK_KINDS: [[Modulation; 2]; 2] = [[Fsk2a, Fsk2], [Fsk1, Fsk1a]];

/// The widths of the edge filter: a narrow one for fast signals, wider ones for noisy ones.
const EDGE_WIDTHS: [usize; 3] = [2, 6, 14];

/// A frame and where it lies.
pub(crate) struct Detection {
    pub(crate) frame: Frame,
    pub(crate) span: Range<f32>,
}

/// A window of the envelope.
pub(crate) struct Search<'a> {
    /// A sample for each carrier cycle.
    pub(crate) samples: &'a [f32],
    /// The same with two samples for each cycle.
    pub(crate) fine: &'a [f32],
    pub(crate) hints: &'a Hints,
    /// The clock of the last tag found, which is tried first.
    pub(crate) last_clock: &'a mut Option<(Clock, Tracking)>,
}

impl Search<'_> {
    /// The frames of the families that have checks, in order.
    pub(crate) fn tags(&mut self) -> Vec<Detection> {
        self.cover(0..self.samples.len(), Search::read_tag, false)
    }

    /// The frames of clean signals within `range`, in order.
    pub(crate) fn bitstreams(&mut self, range: Range<usize>) -> Vec<Detection> {
        // Without checks, a misreading of two signals as one would stand.
        self.cover(range, Search::read_bitstream, true)
    }

    fn cover(
        &mut self,
        range: Range<usize>,
        read: fn(&mut Self, Range<usize>) -> Vec<Detection>,
        cuts_first: bool,
    ) -> Vec<Detection> {
        let (mut detections, mut cuts) = (Vec::new(), 0);
        let mut segments = vec![range];
        while let Some(segment) = segments.pop() {
            let fine = self.fine;
            let cut = LazyCell::new(|| change_point(fine, &segment));
            let can_cut = cuts < MAX_CUTS;
            let found = match cuts_first && can_cut && cut.is_some() {
                true => Vec::new(),
                false => self.attempt(segment.clone(), read),
            };
            if found.is_empty()
                && can_cut
                && let Some(cut) = *cut
            {
                segments.extend([segment.start..cut, cut..segment.end]);
                cuts += 1;
            } else if found.is_empty() && segment.len() > PART * 5 / 4 {
                detections.extend(self.sweep(segment.clone(), read));
            } else if let Some(first) = found.first() {
                // A remainder shorter than a frame is the same tag's, cut off.
                let least =
                    ((first.span.end - first.span.start) as usize + 2 * LEAD_IN).min(PART / 2);
                let spans = found.iter().map(|detection| detection.span.clone());
                let is_unexplained =
                    |gap: &Range<usize>| gap.len() > least && gap.len() < segment.len();
                segments.extend(
                    gaps(segment.clone(), spans)
                        .into_iter()
                        .filter(is_unexplained),
                );
                detections.extend(found);
            }
        }
        detections.sort_by(|a, b| a.span.start.total_cmp(&b.span.start));
        detections
    }

    /// Reads `range` in overlapping parts.
    fn sweep(
        &mut self,
        range: Range<usize>,
        read: fn(&mut Self, Range<usize>) -> Vec<Detection>,
    ) -> Vec<Detection> {
        let (mut detections, mut start) = (Vec::new(), range.start);
        while start < range.end {
            let end = range.end.min(start + PART);
            let found = self.attempt(start..end, read);
            start = match found.last() {
                Some(last) => (last.span.end as usize)
                    .saturating_sub(LEAD_IN)
                    .max(start + LEAD_IN),
                None if end == range.end => end,
                None => start + PART / 2,
            };
            detections.extend(found);
        }
        detections
    }

    fn attempt(
        &mut self,
        range: Range<usize>,
        read: fn(&mut Self, Range<usize>) -> Vec<Detection>,
    ) -> Vec<Detection> {
        let range = trim_silence(self.fine, range);
        if range.len() < SHORTEST {
            return Vec::new();
        }
        shifted(read(self, range.clone()), range.start)
    }

    /// The frames of one tag, counted from the start of `range`.
    fn read_tag(&mut self, range: Range<usize>) -> Vec<Detection> {
        let samples = &self.samples[range.clone()];
        let signal = DecimationPyramid::new(samples);
        if let Some(found) = self
            .last_clock
            .take()
            .and_then(|last| self.read_ask(&signal, last))
        {
            return found;
        }
        let fine = &self.fine[2 * range.start..2 * range.end];
        let spectrum = Spectrum::of(fine);
        let mut fresh = std::iter::once_with(|| clocks(&signal, FAMILY_CHIPS)).flatten();
        (FSK_KINDS
            .iter()
            .find_map(|kinds| self.read_fsk(samples, &spectrum, kinds)))
        .or_else(|| fresh.find_map(|clock| self.read_ask(&signal, clock)))
        .or_else(|| {
            let tones = spectrum.tones().into_iter();
            let mut phases = tones.filter_map(|tone| subcarrier::psk(fine, tone));
            phases.find_map(|levels| self.read_psk(&levels))
        })
        .unwrap_or_default()
    }

    /// The frames of a described tag among `symbols`, which came from `signal` and last `clock`.
    fn read_described(
        &self,
        signal: &DecimationPyramid,
        symbols: &Symbols,
        clock: f32,
        modulations: &[Modulation],
    ) -> Vec<DecodedFrame> {
        let received = repeating::Received {
            symbols: &symbols.values,
            clock: Some(clock),
            modulations,
            reads_cards: self.hints.reads_cards(),
            disturbed: &|| symbols.disturbed(signal),
        };
        received.read()
    }

    /// A tag whose bits are in the field's strength. Its clock is kept for the next window.
    fn read_ask(
        &mut self,
        signal: &DecimationPyramid,
        (clock, tracking): (Clock, Tracking),
    ) -> Option<Vec<Detection>> {
        let boundaries = clock.track(signal, tracking);
        let mut symbols = Symbols::of_edges(signal, &boundaries)?;
        let line_codes = [Manchester, DifferentialBiphase, Biphase];
        let mut frames = self.read_described(signal, &symbols, 2.0 * clock.chip, &line_codes);
        // A harmonic of another tag's signal resembles a tone too, but is weak or at an odd clock.
        frames.retain(|decoded| {
            let format = tagwire_spec::tag(decoded.frame.protocol);
            let is_keyed = || match (&decoded.frame.wire, decoded.modulation) {
                (Wire::Bits(bits), Manchester) => {
                    symbols.has_phase_jumps(signal.get(0), decoded.symbols.start, bits)
                }
                _ => true,
            };
            !repeating::resembles_tone(&decoded.frame)
                || format.is_some_and(|it| repeating::has_clock(it, 2.0 * clock.chip))
                    && symbols.power_share(signal.get(0), &decoded.symbols) > MIN_SHARE
                    && is_keyed()
        });
        if frames.is_empty() && 2.0 * clock.chip > em4x50::SHORTEST_BIT {
            frames = em4x50::read(&symbols.values, &symbols.steps);
        }
        let mut formats = repeating::formats(self.hints.reads_cards());
        if !frames.is_empty() {
            *self.last_clock = Some((clock.with_current_rate(&symbols.starts), tracking));
        } else if formats.any(|format| repeating::suits(format, Nrz, clock.chip)) {
            symbols = nrz::symbols(signal, &boundaries)?;
            frames = self.read_described(signal, &symbols, clock.chip, &[Nrz]);
            frames.retain(|decoded| !repeating::resembles_tone(&decoded.frame));
            *self.last_clock = (!frames.is_empty()).then_some((clock, tracking));
        }
        place_symbols(signal.get(0), &symbols, frames)
    }

    /// A tag in one of two `kinds` of FSK, which have the same tones.
    fn read_fsk(
        &self,
        samples: &[f32],
        spectrum: &Spectrum,
        kinds: &[Modulation; 2],
    ) -> Option<Vec<Detection>> {
        let periods = kinds[0].tone_periods()?;
        let speed = spectrum.fsk_speed(periods)?;
        let mut formats = repeating::formats(self.hints.reads_cards());
        formats.find(|format| kinds.iter().any(|kind| format.modulations.contains(kind)))?;
        let levels = fsk::discriminate(samples, periods, speed);
        let signal = DecimationPyramid::new(&levels);
        clocks(&signal, FSK_CHIPS)
            .into_iter()
            .find_map(|(clock, tracking)| {
                let symbols = fsk::symbols(&levels, clock.track(&signal, tracking))?;
                let frames = self.read_described(&signal, &symbols, clock.chip, kinds);
                let (nominal, _) = nominal_clock(frames.first()?.frame.protocol, clock.chip);
                let periods = periods.map(|period| f32::from(period) * clock.chip / nominal as f32);
                let meter = QualityMeter::new(&levels);
                let measure = |decoded: DecodedFrame| {
                    let Range { start, end } = decoded.symbols;
                    let (starts, values) =
                        (&symbols.starts[start..=end], &symbols.values[start..end]);
                    let mut quality = meter.measure(starts, values);
                    quality.snr_db = fsk::snr_db(samples, starts, values, periods);
                    place(quality, &symbols, decoded, false)
                };
                Some(frames.into_iter().map(measure).collect())
            })
    }

    /// A tag whose bits are in the `levels` of a subcarrier's phase.
    fn read_psk(&self, levels: &[f32]) -> Option<Vec<Detection>> {
        let signal = DecimationPyramid::new(levels);
        clocks(&signal, FAMILY_CHIPS)
            .into_iter()
            .find_map(|(clock, tracking)| {
                let symbols = Symbols::of_levels(&signal, &clock.track(&signal, tracking))?;
                let mut frames = self.read_described(&signal, &symbols, clock.chip, &[Psk1, Psk2]);
                frames.retain(|decoded| !repeating::resembles_tone(&decoded.frame));
                place_symbols(levels, &symbols, frames)
            })
    }

    /// The frames of one clean signal, counted from the start of `range`.
    fn read_bitstream(&mut self, range: Range<usize>) -> Vec<Detection> {
        let (samples, fine) = (
            &self.samples[range.clone()],
            &self.fine[2 * range.start..2 * range.end],
        );
        if is_white(samples) {
            return Vec::new();
        }
        let as_fsk = || {
            let subcarrier::Fsk {
                levels,
                start,
                periods,
            } = subcarrier::fsk(samples)?;
            let keying = Keying::Frequency(periods.0, periods.1);
            Some(shifted(self.read_levels(&levels, keying)?, start))
        };
        let as_psk = |tone: subcarrier::Tone| {
            let levels = subcarrier::psk(fine, tone).filter(|levels| is_steady(levels))?;
            self.read_levels(&levels, Keying::Phase(tone.period as u8))
        };
        as_fsk()
            .or_else(|| Spectrum::of(fine).tones().into_iter().find_map(as_psk))
            .or_else(|| self.read_levels(samples, Keying::Amplitude))
            .or_else(|| self.read_smeared(samples))
            .unwrap_or_default()
    }

    fn read_levels(&self, levels: &[f32], keying: Keying) -> Option<Vec<Detection>> {
        // A bit lasts at least two periods of its subcarrier.
        // The edges of FSK are a period of its tone off, which a wide filter smooths if it fits.
        let widths: &[(usize, f32)] = match keying {
            Keying::Amplitude => &EDGE_WIDTHS.map(|width| (width, 0.0)),
            Keying::Phase(period) => {
                &[4, 14].map(|width| (width, f32::from(period).max(3.8) * 1.8))
            }
            Keying::Frequency(_, slow) => &[(16, 44.0), (8, f32::from(slow) * 1.4)],
        };
        let trials = self.chips_to_try();
        widths.iter().find_map(|&(width, shortest_chip)| {
            let mut runs = edges::runs(levels, width);
            trials.iter().find_map(|&known| {
                let chip = edges::count_chips(&mut runs, known)?;
                (chip > shortest_chip.max(width as f32))
                    .then(|| self.read_runs(levels, &runs, chip, keying))?
            })
        })
    }

    /// Manchester or biphase whose edges are lost in noise or run into each other.
    fn read_smeared(&self, samples: &[f32]) -> Option<Vec<Detection>> {
        let signal = DecimationPyramid::new(samples);
        clocks(&signal, edges::CHIPS.start..FAMILY_CHIPS.end)
            .into_iter()
            .find_map(|(clock, tracking)| {
                let symbols = Symbols::of_edges(&signal, &clock.track(&signal, tracking))?;
                let is_clear = Eye::of(&symbols.values).opening() > 3.7
                    && symbols.power_share(samples, &(0..symbols.values.len())) > MIN_RAW_SHARE;
                let runs = is_clear.then(|| edges::runs_of(&symbols))?;
                self.read_runs(samples, &runs, clock.chip, Keying::Amplitude)
            })
    }

    fn read_runs(
        &self,
        levels: &[f32],
        runs: &[Run],
        chip: f32,
        keying: Keying,
    ) -> Option<Vec<Detection>> {
        let is_envelope = keying == Keying::Amplitude;
        let mut segments = if is_envelope {
            pcf793x::read(runs, chip)
        } else {
            Vec::new()
        };
        if self.allowed(keying, 2.0 * chip).contains(&Psk2) {
            segments = raw::read_q5_psk2(runs, keying);
        }
        if segments.is_empty() {
            segments = raw::read(runs, keying, &self.allowed(keying, chip));
        }
        let meter = (!segments.is_empty()).then(|| QualityMeter::new(levels))?;
        let place = |(chips, decoded): raw::Segment| {
            // Measured on the runs as received, since decoding may have joined some.
            let span = chips.span(&decoded.symbols);
            let within = |at: f32| runs.partition_point(|run| run.start + run.len / 2.0 < at);
            let received = raw::chips(&runs[within(span.start)..within(span.end)]);
            let quality = meter.measure(&received.starts, &received.values);
            (quality.snr_db > MIN_SNR_DB).then(|| place(quality, &chips, decoded, is_envelope))
        };
        let detections: Vec<Detection> = segments.into_iter().filter_map(place).collect();
        (!detections.is_empty()).then_some(detections)
    }

    /// The chip lengths that the hints leave; `None` is any.
    fn chips_to_try(&self) -> Vec<Option<f32>> {
        match self.hints.clock.map(|clock| clock as f32) {
            Some(clock) if self.hints.modulation == Some(Nrz) => vec![Some(clock)],
            Some(clock) => vec![Some(clock / 2.0), Some(clock)],
            None => vec![None],
        }
    }

    /// The modulations that the hints leave for chips of this length.
    fn allowed(&self, keying: Keying, chip: f32) -> Vec<Modulation> {
        let is_named = |modulation: Modulation| match self.hints.modulation {
            None => true,
            Some(Fsk) => matches!(keying, Keying::Frequency(..)),
            Some(hinted) => hinted == modulation,
        };
        let fits = |chips: usize| {
            self.hints
                .clock
                .is_none_or(|clock| (chip * chips as f32 / clock as f32 - 1.0).abs() < 0.12)
        };
        let is_allowed =
            |&modulation: &Modulation| is_named(modulation) && fits(raw::chips_in_bit(modulation));
        keying
            .modulations()
            .iter()
            .copied()
            .filter(is_allowed)
            .collect()
    }
}

fn shifted(mut detections: Vec<Detection>, by: usize) -> Vec<Detection> {
    for Detection { span, .. } in &mut detections {
        *span = span.start + by as f32..span.end + by as f32;
    }
    detections
}

/// Each candidate clock with a chip length in `chips`, with each tracking bandwidth.
fn clocks(signal: &DecimationPyramid, chips: Range<f32>) -> Vec<(Clock, Tracking)> {
    let clocks = clock::find(signal, chips);
    let ways = [
        (Tracking::Narrow, usize::MAX),
        (Tracking::Wide, usize::MAX),
        (Tracking::PerBlock, 2),
    ];
    let trials = |(tracking, most)| {
        clocks
            .iter()
            .take(most)
            .map(move |&clock| (clock, tracking))
    };
    ways.into_iter().flat_map(trials).collect()
}

/// True if the subcarrier has a constant amplitude, unlike the harmonics of an edge.
fn is_steady(levels: &[f32]) -> bool {
    let sizes: Vec<f32> = levels.iter().step_by(7).map(|level| level.abs()).collect();
    let usual = quantile(sizes.clone(), 0.7).max(mean(&sizes));
    quantile(sizes, 0.3) > 0.55 * usual
}

/// The frames with their measurements and places; `None` if there are none.
fn place_symbols(
    signal: &[f32],
    symbols: &Symbols,
    decoded_frames: Vec<DecodedFrame>,
) -> Option<Vec<Detection>> {
    let meter = (!decoded_frames.is_empty()).then(|| QualityMeter::new(signal))?;
    let place = |decoded: DecodedFrame| {
        // A biphase bit runs from the middle of its symbol, and a flip opens the symbol after it.
        let (late, is_envelope) = match decoded.modulation {
            Biphase | DifferentialBiphase => (0.5, true),
            Psk1 => (0.0, false),
            Psk2 => (1.0, false),
            _ => (0.0, true),
        };
        let count = decoded.symbols.len() as f32;
        let Range { start, end } = decoded.symbols;
        let quality = meter.measure(&symbols.starts[start..=end], &symbols.values[start..end]);
        let Detection { frame, span } = place(quality, symbols, decoded, is_envelope);
        let delay = late * (span.end - span.start) / count;
        Detection {
            frame,
            span: span.start + delay..span.end + delay,
        }
    };
    Some(decoded_frames.into_iter().map(place).collect())
}

fn place(
    mut quality: Quality,
    symbols: &Symbols,
    decoded: DecodedFrame,
    is_envelope: bool,
) -> Detection {
    let DecodedFrame {
        mut frame,
        symbols: range,
        modulation,
    } = decoded;
    let span = symbols.span(&range);
    quality.clipping = quality.clipping.filter(|_| is_envelope);
    let is_in_chips = matches!(frame.protocol, Protocol::Raw | Protocol::Pcf793x);
    let bits = range.len()
        / if is_in_chips {
            raw::chips_in_bit(modulation)
        } else {
            1
        };
    add_measurements(
        &mut frame,
        modulation,
        (span.end - span.start) / bits as f32,
        quality,
    );
    Detection { frame, span }
}
