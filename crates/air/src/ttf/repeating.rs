//! Decodes the described tags, which send one frame over and over, by adding up their repeats.

use std::ops::Range;

use tagwire_core::{Field, Frame, Span, Value, Wire};
use tagwire_spec::tag::{MAX_DISTANCE, TagFormat};

use super::frame::{CLOCK_TOLERANCE, DecodedFrame, clock_error, measurement, tag_frame};
use super::soft_decision::{SoftDecoder, Word};
use crate::Modulation::{self, Biphase, DifferentialBiphase, Manchester, Nrz};
use crate::dsp::stats::{Eye, dot, lowest, mean_of};

/// The bit times that a sequence terminator takes.
const TERMINATOR: usize = 4;

/// The numbers of repeats that are added up, in the order of trying. A lone frame comes last,
/// because it is the weakest evidence.
const GROUP_SIZES: [usize; 5] = [2, 4, 8, 16, 1];

/// The symbols beyond a group's last repeat, which show whether the next is upside down.
const OVERLAP: usize = 8;

/// Below this eye opening, a sum of repeats is not decoded.
const MIN_OPENING: f32 = 2.4;

/// The frames of the first tag that is found in `symbols`, sent in one of these ways. A symbol
/// lasts `clock` cycles. Typed bits have no clock, and are [`Nrz`] in whatever way they were sent.
pub(crate) fn read(
    symbols: &[f32],
    clock: Option<f32>,
    modulations: &[Modulation],
) -> Vec<DecodedFrame> {
    if !has_signal(symbols) {
        return Vec::new();
    }
    let mut streams = Vec::new();
    for &modulation in modulations {
        let is_plain = modulation == Nrz;
        for gap in [0, TERMINATOR] {
            let fits = |format: &&&TagFormat| {
                (is_plain || format.modulations.contains(&modulation))
                    && (gap == 0 || format.terminator && (is_plain || modulation == Manchester))
                    && (!format.is_weak() || clock.is_none_or(|clock| has_clock(format, clock)))
            };
            let formats = tagwire_spec::tags().iter().filter(fits);
            streams.extend(formats.map(|format| Stream {
                symbols,
                format,
                gap,
                modulation,
            }));
        }
    }
    // A format with a weak check gets only what no other format explains.
    streams.sort_by_key(|stream| stream.format.is_weak());
    streams.iter().find_map(Stream::read).unwrap_or_default()
}

fn has_clock(format: &TagFormat, clock: f32) -> bool {
    let fits = |nominal, carrier| clock_error(nominal, carrier, clock).abs() < CLOCK_TOLERANCE;
    let on_any_carrier = |&nominal| format.carriers.iter().any(|&it| fits(nominal, it));
    format.clocks.iter().any(on_any_carrier)
}

/// True if a described tag's frame is one that a constant tone with a slip of phase could give.
pub(crate) fn resembles_tone(frame: &Frame) -> bool {
    let format = tagwire_spec::tag(frame.protocol);
    matches!((&frame.wire, format), (Wire::Bits(bits), Some(format)) if has_long_run(format, bits))
}

/// True if half of a frame is one run of equal bits. A constant tone demodulates to such a run,
/// and passes most parity checks.
fn has_long_run(format: &TagFormat, bits: &[u8]) -> bool {
    bits.chunk_by(u8::eq)
        .any(|run| run.len() >= format.layout.code.length / 2)
}

/// True if some 48 symbols in a row nearly all have an edge. A signal without a line code, such as
/// a serial line, lacks many.
fn has_signal(symbols: &[f32]) -> bool {
    const BLOCK: usize = 16;
    let has_edges = |block: &[f32]| {
        let faint = 0.05 * mean_of(block, f32::abs);
        block.iter().filter(|symbol| symbol.abs() <= faint).count() <= BLOCK / 4
    };
    let blocks: Vec<bool> = symbols.chunks(BLOCK).map(has_edges).collect();
    blocks.windows(3).any(|three| three == [true; 3])
}

/// Symbols, with a hypothesis of their format and modulation.
struct Stream<'a> {
    symbols: &'a [f32],
    format: &'static TagFormat,
    /// The bit times between one frame and the next.
    gap: usize,
    modulation: Modulation,
}

/// A word that a group of repeats gave.
struct Match {
    word: Word,
    /// The first of the symbols at which a repeat could start.
    phase: usize,
    /// The symbols, as 1 and -1, from the word's start to the next repeat's first.
    expected: Vec<f32>,
    group: Range<usize>,
}

impl Stream<'_> {
    fn len(&self) -> usize {
        self.format.layout.code.length + self.gap
    }

    fn decoder(&self) -> SoftDecoder<'static> {
        let code = &self.format.layout.code;
        // Each bit of redundancy is worth 0.69 nats, of which 20 bits are kept as evidence.
        let max_neg_log_likelihood = match self.format.is_weak() {
            true => 1.0,
            false => (0.6 * (code.redundancy() as f32 - 20.0)).clamp(3.0, 12.0),
        };
        SoftDecoder {
            code,
            max_neg_log_likelihood,
        }
    }

    fn read(&self) -> Option<Vec<DecodedFrame>> {
        let mut partial = None;
        for group in self.groups() {
            let Some(mut found) = self.decide(group).filter(|found| self.is_confirmed(found))
            else {
                continue;
            };
            // A click in one repeat can outweigh the others, and no check shows it in these bits.
            let has_unchecked = !self.format.layout.code.unchecked.is_empty();
            found.word.is_whole &= !(has_unchecked && self.halves_disagree(&found, 1));
            if found.word.is_whole {
                return self.decoded_frames(&found);
            }
            partial.get_or_insert(found);
        }
        self.decoded_frames(&partial?)
    }

    /// Segments to add up, each overlapping the one before by half.
    fn groups(&self) -> Vec<Range<usize>> {
        let (len, total) = (self.len(), self.symbols.len());
        let mut groups = Vec::new();
        for repeats in GROUP_SIZES.into_iter().filter(|_| total >= len * 3 / 4) {
            let size = (repeats * len + OVERLAP).min(total);
            let stride = if repeats == 1 { len / 8 } else { size / 2 };
            let starts = (0..total - size).step_by(stride).chain([total - size]);
            groups.extend(starts.map(|start| start..start + size));
        }
        groups.dedup();
        groups
    }

    /// Sums the repeats in `group` and returns one LLR per symbol, plus a copy of the first for
    /// differential decoding of the last bit. With a differential code, alternate repeats may have
    /// opposite polarity.
    fn combine_repeats(&self, group: &[f32]) -> Option<Vec<f32>> {
        let len = self.len();
        let later = group.get(len..).unwrap_or_default();
        let alternates = self.modulation.is_differential() && dot(group, later) < 0.0;
        let turn = if alternates { -1.0 } else { 1.0 };
        let (mut sums, mut sign) = (vec![0.0; len], 1.0);
        for repeat in group.chunks(len) {
            sums.iter_mut()
                .zip(repeat)
                .for_each(|(sum, symbol)| *sum += sign * symbol);
            sign *= turn;
        }
        let received = &sums[..len.min(group.len())];
        let amplitude = received.iter().map(|sum| sum.abs()).sum::<f32>() / group.len() as f32;
        let scatter = received.iter().enumerate().map(|(at, sum)| {
            let count = (group.len() - at).div_ceil(len) as f32;
            (sum.abs() - count * amplitude).powi(2) / count
        });
        let eye = Eye::new(amplitude, scatter.sum::<f32>() / received.len() as f32);
        if eye.opening() * (group.len() as f32 / received.len() as f32).sqrt() < MIN_OPENING {
            return None;
        }
        sums.push(if later.is_empty() {
            0.0
        } else {
            turn * sums[0]
        });
        Some(sums.into_iter().map(|sum| eye.llr(sum)).collect())
    }

    /// The one word that the repeats in `group` are, at any rotation.
    fn decide(&self, group: Range<usize>) -> Option<Match> {
        let (len, decoder) = (self.len(), self.decoder());
        let symbols = self.combine_repeats(&self.symbols[group.clone()])?;
        let change =
            |pair: &[f32]| -(pair[0] * pair[1]).signum() * pair[0].abs().min(pair[1].abs());
        let (llr, spread) = match self.modulation.is_differential() {
            true => (
                symbols.windows(2).map(change).collect::<Vec<_>>().repeat(2),
                2.0,
            ),
            false => (symbols[..len].repeat(2), 1.0),
        };
        if decoder.too_many_erasures(&llr[..len]) {
            return None;
        }
        let polarities: &[f32] = match self.modulation {
            Biphase => &[-1.0],
            DifferentialBiphase => &[1.0],
            _ => &[1.0, -1.0],
        };
        let trials = polarities
            .iter()
            .flat_map(|&polarity| (0..len).map(move |start| (polarity, start)));
        let mut found = trials
            .filter(|&(polarity, start)| decoder.may_start(|at| polarity * llr[start + at]))
            .filter_map(|(polarity, start)| {
                let llr: Vec<f32> = llr[start..start + len]
                    .iter()
                    .map(|llr| polarity * llr)
                    .collect();
                let word = decoder.decide(&llr, spread)?;
                let expected = self.expect(&word.bits, polarity);
                Some(Match {
                    word,
                    phase: (group.start + start) % len,
                    expected,
                    group: group.clone(),
                })
            });
        found.next().filter(|_| found.next().is_none())
    }

    fn expect(&self, bits: &[u8], polarity: f32) -> Vec<f32> {
        let signs = bits
            .iter()
            .chain(&bits[..1])
            .map(|&bit| polarity * (f32::from(bit) * 2.0 - 1.0));
        if !self.modulation.is_differential() {
            return signs.collect();
        }
        let mut symbol = 1.0;
        signs
            .map(|change| {
                let next = -change * symbol;
                std::mem::replace(&mut symbol, next)
            })
            .collect()
    }

    /// The symbols of `range`, made positive where they are as `found` has them.
    fn agreement(&self, found: &Match, range: Range<usize>) -> Vec<f32> {
        let len = self.len();
        let turn = found.expected[0] * found.expected[len];
        let place = range.start + len - found.phase;
        let (mut at, mut sign) = (place % len, 1.0);
        let mut agreement = self.symbols[range].to_vec();
        for symbol in &mut agreement {
            *symbol *= sign * found.expected[at];
            at += 1;
            if at == len {
                (at, sign) = (0, sign * turn);
            }
        }
        if agreement.iter().sum::<f32>() < 0.0 {
            agreement.iter_mut().for_each(|symbol| *symbol = -*symbol);
        }
        agreement
    }

    /// For each half of the group, the agreement with the word at each place, summed over the repeats.
    fn half_sums(&self, found: &Match) -> [Vec<f32>; 2] {
        halves(&found.group).map(|half| {
            let agreement = self.agreement(found, half);
            let mut sums = vec![0.0; self.len().min(agreement.len())];
            for repeat in agreement.chunks(self.len()) {
                sums.iter_mut()
                    .zip(repeat)
                    .for_each(|(sum, symbol)| *sum += symbol);
            }
            sums
        })
    }

    /// True if either half of the group shows a word that differs in `distance` bits or more.
    fn halves_disagree(&self, found: &Match, distance: usize) -> bool {
        self.half_sums(found)
            .iter()
            .any(|sums| contradicts(sums, distance))
    }

    /// True if each half of the group shows every bit of the word on its own. A click spoils one only.
    fn halves_confirm(&self, found: &Match) -> bool {
        const MIN_LLR: f32 = 5.0;
        let (len, sent) = (self.len(), self.format.layout.code.length);
        self.half_sums(found)
            .iter()
            .zip(halves(&found.group))
            .all(|(sums, half)| {
                let (eye, places) = (Eye::of(sums), half.start + len - found.phase..);
                places
                    .zip(sums)
                    .all(|(at, &sum)| at % len >= sent || eye.llr(sum) > MIN_LLR)
            })
    }

    /// True unless the word may be a blend of two tags, or a chance match within a longer message.
    fn is_confirmed(&self, found: &Match) -> bool {
        if self.halves_disagree(found, self.format.distance()) {
            return false;
        }
        let shows_word = |half| correlates(&self.agreement(found, half));
        let is_repeated =
            found.group.len() >= 2 * self.len() && halves(&found.group).into_iter().all(shows_word);
        let needs_repeat = || {
            self.format.needs_repeat()
                || self.gap > 0
                || has_long_run(self.format, &found.word.bits)
        };
        match is_repeated {
            true if self.format.is_weak() => {
                self.halves_confirm(found) && !self.has_other_data_near(found)
            }
            true => true,
            false => !needs_repeat() && !self.has_other_data_near(found),
        }
    }

    /// True if clear symbols within a frame's length of the group differ from the word.
    fn has_other_data_near(&self, found: &Match) -> bool {
        let (len, Range { start, end }) = (self.len(), found.group.clone());
        let amplitude = Eye::of(&self.symbols[start..end]).amplitude;
        let is_other_data = |block: Range<usize>| {
            let agreement = self.agreement(found, block);
            let eye = Eye::of(&agreement);
            let is_clear = eye.opening() > 3.0 && eye.amplitude > amplitude / 2.0;
            is_clear && agreement.iter().any(|&symbol| symbol < -amplitude / 2.0)
        };
        let around =
            start.saturating_sub(len)..(end + len).min(self.symbols.len()).saturating_sub(15);
        around
            .step_by(8)
            .any(|block| is_other_data(block..block + 16))
    }

    /// A frame for each whole repeat that shows the word, or else one that wraps around.
    fn decoded_frames(&self, found: &Match) -> Option<Vec<DecodedFrame>> {
        let (len, sent) = (self.len(), self.format.layout.code.length);
        let fields = self.format.dissect(&found.word.bits, found.word.is_whole)?;
        let distance = self.format.distance();
        let repeats = (found.group.len() / len).max(1);
        let decoded = |symbols: Range<usize>, agreement: &[f32]| {
            let errors = agreement.iter().filter(|&&symbol| symbol < 0.0).count();
            let mut frame = tag_frame(
                self.format.protocol,
                "id",
                found.word.bits[..sent].to_vec(),
                Vec::new(),
            );
            frame.fields.reserve(fields.len() + 9);
            frame.fields.extend(fields.iter().cloned());
            frame
                .fields
                .push(measurement("repeats", Value::Number(repeats as i64)));
            frame
                .fields
                .push(measurement("bit_errors", Value::Number(errors as i64)));
            DecodedFrame {
                frame,
                symbols,
                modulation: self.modulation,
            }
        };
        let starts = (found.phase..(self.symbols.len() + 1).saturating_sub(sent)).step_by(len);
        let whole = starts.filter_map(|start| {
            let agreement = self.agreement(found, start..start + sent);
            let is_shown =
                agreement.chunks(sent / 2).all(correlates) && !contradicts(&agreement, distance);
            is_shown.then(|| decoded(start..start + sent, &agreement))
        });
        let mut decoded_frames: Vec<DecodedFrame> = whole.collect();
        if decoded_frames.is_empty() && sent == len {
            let symbols = self.clearest_segment(found);
            let mut wrapped = decoded(symbols.clone(), &self.agreement(found, symbols.clone()));
            wrap(
                &mut wrapped.frame,
                (symbols.start + len - found.phase) % len,
                symbols.len(),
            );
            decoded_frames.push(wrapped);
        }
        Some(decoded_frames).filter(|frames| !frames.is_empty())
    }

    /// The frame-long segment of the group that agrees best with the word.
    fn clearest_segment(&self, found: &Match) -> Range<usize> {
        let agreement = self.agreement(found, found.group.clone());
        let len = self.len().min(agreement.len());
        let sums = agreement
            .windows(len)
            .map(|segment| segment.iter().sum::<f32>())
            .enumerate();
        let best = sums
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |best| best.0);
        found.group.start + best..found.group.start + best + len
    }
}

/// True if the normalised correlation with a word is too high for noise.
fn correlates(agreement: &[f32]) -> bool {
    let sum: f32 = agreement.iter().sum();
    sum > 0.45 * (dot(agreement, agreement) * agreement.len() as f32).sqrt()
}

/// True if enough symbols clearly disagree with a word for another to have been sent, which
/// differs from it in at least `distance` bits.
fn contradicts(agreement: &[f32], distance: usize) -> bool {
    const CLEAR: f32 = 7.0;
    let eye = Eye::of(agreement);
    let llr = agreement
        .iter()
        .map(|&symbol| eye.llr(symbol).clamp(-CLEAR, CLEAR));
    let worst = lowest::<MAX_DISTANCE>(llr);
    // Three clear errors are enough at any distance.
    let are_wrong =
        |len: usize| worst[..len].iter().sum::<f32>() < (0.3 - len.min(3) as f32) * CLEAR;
    (distance..=MAX_DISTANCE).any(are_wrong)
}

fn halves(group: &Range<usize>) -> [Range<usize>; 2] {
    let middle = group.start.midpoint(group.end);
    [group.start..middle, middle..group.end]
}

/// Makes `frame` the `len` bits that were on the air, from its bit `first` on and around.
fn wrap(frame: &mut Frame, first: usize, len: usize) {
    let Wire::Bits(bits) = &mut frame.wire else {
        return;
    };
    let whole = bits.len();
    bits.rotate_left(first);
    bits.truncate(len);
    for field in frame
        .fields
        .iter_mut()
        .filter(|field| field.span != Span::NONE)
    {
        let old = field.span.bit_range();
        let start = (old.start + whole - first) % whole;
        let is_in_one_piece = start + old.len() <= len;
        field.span = if is_in_one_piece {
            Span::bits(start, old.len())
        } else {
            Span::NONE
        };
    }
    frame
        .fields
        .push(Field::new("wrapped", Value::Flag(true), Span::NONE));
}
