//! Demodulates a tag's reply, whose possible formats the command has told.
//!
//! Each code has one edge in every bit whose direction carries the data. Reading those edges, and
//! not the levels, makes offset, drift and the sag of a high-pass filter harmless.

use std::ops::Range;

use super::coding::{Coding, Format};
use super::gaps::{Gap, GapSequence, mean};
use super::message::{Message, Quality, Reply, ReplySource};
use super::residual::local_variances;
use crate::dsp::stats::{noise_deviation, quantile};

/// How far a recorder's clock, or the carrier, may be off.
const CLOCK_TOLERANCE: f32 = 0.09;

/// The log-likelihood ratio below which a bit is in doubt: one error in 160,000.
const MIN_LLR: f32 = 12.0;

/// Modulation weaker than this share of a gap's depth is taken for rounding error.
const MIN_MODULATION_DEPTH: f32 = 0.002;

/// Demodulates the envelope after a command.
pub(super) struct ReplyDemodulator<'a> {
    pub sequence: &'a GapSequence<'a>,
    /// The command's last gap, from whose start the wait counts.
    pub last: Gap,
}

impl ReplyDemodulator<'_> {
    /// The best candidate of each format, in the envelope up to `end`.
    fn read(&self, formats: &[Format], starts: &Range<f32>, end: f32) -> Vec<Candidate> {
        let starts = starts.start..starts.end.min(end);
        let Some(envelope) = Envelope::new(self, &starts, end) else {
            return Vec::new();
        };
        formats
            .iter()
            .filter_map(|format| envelope.read(format, &starts))
            .collect()
    }
}

fn likeliest(candidates: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
    candidates.into_iter().max_by(|a, b| {
        let by_header = a.has_header().cmp(&b.has_header());
        by_header.then(a.likelihood.total_cmp(&b.likelihood))
    })
}

impl ReplySource for ReplyDemodulator<'_> {
    fn receive(&mut self, formats: &[Format], wait: Range<f32>) -> Option<Reply> {
        let starts = self.last.start + wait.start..self.last.start + wait.end;
        let longest = formats
            .iter()
            .map(|f| (f.header.len() + f.len + 2) as f32 * f.clock);
        let end = starts.end + longest.fold(0.0, f32::max) * (1.0 + CLOCK_TOLERANCE);
        let next_gap = self
            .sequence
            .next_drop(self.last, end - self.last.end)
            .map(|start| start - 3.0);
        let mut best = likeliest(self.read(formats, &starts, next_gap.unwrap_or(end)));
        // A strong tag swings as far as a gap, and so does any behind a reader's demodulator.
        if next_gap.is_some() && !best.as_ref().is_some_and(Candidate::is_complete) {
            let across = self.read(formats, &starts, end).into_iter();
            let is_reply = |candidate: &Candidate| {
                candidate.is_framed || (candidate.is_complete() && candidate.bits.len() >= 15)
            };
            best = likeliest(across.filter(is_reply)).or(best);
        }
        let best = best?;
        let (format, grid, window) = (best.format, best.grid, self.sequence.window);
        let quality = Quality::new(format.coding.name(), grid.clock, best.swing, best.noise);
        let message = Message {
            time: Some(window.time(grid.start)),
            end: Some(window.time(grid.at(best.bits.len() as f32))),
            bits: best.bits[format.header.len()..].to_vec(),
            doubtful: best.doubtful,
            quality: Some(quality),
        };
        Some(Reply { format, message })
    }

    fn capture_covers_reply(&self) -> bool {
        self.last.end + 2000.0 < self.sequence.window.samples.len() as f32
    }
}

/// The bit timing: where the first bit starts, and the cycles in a bit.
#[derive(Clone, Copy, Debug)]
struct Grid {
    start: f32,
    clock: f32,
}

impl Grid {
    fn at(self, bits: f32) -> f32 {
        self.start + bits * self.clock
    }
}

/// The reply as one format would have it.
struct Candidate {
    format: Format,
    grid: Grid,
    /// The hard decisions, header included.
    bits: Vec<u8>,
    doubtful: usize,
    /// True for a word of full length with silence on both sides: a reply, even if it is damaged.
    is_framed: bool,
    /// The height of an edge.
    swing: f32,
    noise: f32,
    likelihood: f32,
}

impl Candidate {
    fn has_header(&self) -> bool {
        self.bits.starts_with(self.format.header)
    }

    fn is_complete(&self) -> bool {
        self.doubtful == 0 && self.bits.len() == self.format.header.len() + self.format.len
    }
}

/// The envelope as prefix sums, so that the mean of any segment takes constant time.
struct Envelope {
    origin: f32,
    sums: Vec<f32>,
    noise: f32,
    min_swing: f32,
}

impl Envelope {
    fn new(demodulator: &ReplyDemodulator<'_>, starts: &Range<f32>, end: f32) -> Option<Envelope> {
        let samples = demodulator.sequence.window.samples;
        let origin = demodulator.last.end as usize + 8;
        let segment = samples.get(origin..samples.len().min(end as usize))?;
        // Past both ends, the sums stand still: the envelope seems to stay at this level.
        let level = mean(segment.iter().rev().take(16).copied())?;
        let running = segment.iter().scan(0.0, |sum, sample| {
            *sum += sample - level;
            Some(*sum)
        });
        let idle =
            (starts.start as usize).saturating_sub(48)..samples.len().min(starts.end as usize);
        Some(Envelope {
            origin: origin as f32,
            sums: std::iter::once(0.0).chain(running).collect(),
            noise: noise_deviation(samples.get(idle)?),
            min_swing: MIN_MODULATION_DEPTH * demodulator.sequence.depth.abs(),
        })
    }

    fn sum_to(&self, position: f32) -> f32 {
        let last = self.sums.len() - 1;
        let position = (position - self.origin).clamp(0.0, last as f32);
        let whole = position as usize;
        let (low, high) = (self.sums[whole], self.sums[last.min(whole + 1)]);
        low + (high - low) * (position - whole as f32)
    }

    /// The mean of the `width` after `at`, less that of the `width` before it.
    fn edge(&self, at: f32, width: f32) -> f32 {
        (self.sum_to(at + width) - 2.0 * self.sum_to(at) + self.sum_to(at - width)) / width
    }

    fn edge_noise(&self, width: f32) -> f32 {
        (self.noise * (2.0 / width).sqrt()).max(self.min_swing / 4.0)
    }

    /// The edge that carries bit number `bit`.
    fn data_edge(&self, coding: Coding, grid: Grid, bit: f32) -> f32 {
        let width = grid.clock / coding.cells() as f32;
        match coding {
            Coding::Manchester => -self.edge(grid.at(bit + 0.5), width),
            Coding::Anticollision => self.edge(grid.at(bit + 0.5), width),
            Coding::Biphase => self.edge(grid.at(bit), width),
        }
    }

    fn read(&self, format: &Format, starts: &Range<f32>) -> Option<Candidate> {
        let rough = self.find_header(format, starts)?;
        // A header of equal bits matches nearly as well one cell early or late.
        let cell = rough.clock / format.coding.cells() as f32;
        let shifted = [0.0, -cell, cell].map(|shift| Grid {
            start: rough.start + shift,
            ..rough
        });
        let candidates = shifted
            .into_iter()
            .filter_map(|grid| self.decide(format, self.fit(format, grid)));
        candidates.reduce(|best, other| {
            if (other.has_header(), other.likelihood) > (best.has_header(), 1.02 * best.likelihood)
            {
                other
            } else {
                best
            }
        })
    }

    /// Where the header best matches, with silence before it.
    fn find_header(&self, format: &Format, starts: &Range<f32>) -> Option<Grid> {
        let levels = format.coding.levels(format.header);
        let before = std::iter::once(&-1.0).chain(&levels);
        let steps: Vec<f32> = levels
            .iter()
            .zip(before)
            .map(|(now, before)| (now - before) / 2.0)
            .collect();
        let cell = format.clock / format.coding.cells() as f32;
        let mut changes = (1..steps.len()).filter(|&cell| steps[cell] != 0.0);
        let (opening, next) = (changes.next()?, changes.next());
        let floor = 2.0 * self.edge_noise(cell);
        let stride = (cell / 8.0).max(1.0);
        let mut best = (floor * changes.count() as f32, None);
        for place in 0..((starts.end - starts.start) / stride) as usize {
            let start = starts.start + place as f32 * stride;
            let edge = |cells: usize| self.edge(start + cells as f32 * cell, cell);
            let first = edge(opening).abs();
            let earlier =
                || self.edge(start - cell, cell).abs() + self.edge(start - 2.0 * cell, cell).abs();
            let has_opposite_edge =
                || next.is_none_or(|next| -edge(next) * edge(opening).signum() > first / 3.0);
            if first <= floor || !has_opposite_edge() || earlier() > first {
                continue;
            }
            for scale in [1.0, 0.95, 1.05] {
                let edge = |(k, step): (usize, &f32)| {
                    step * self.edge(start + k as f32 * cell * scale, cell)
                };
                let score = steps.iter().enumerate().map(edge).sum::<f32>().abs() - earlier();
                if score > best.0 {
                    let clock = format.clock * scale;
                    best = (score, Some(Grid { start, clock }));
                }
            }
        }
        best.1
    }

    /// Refines the bit timing, over twice as many bits at each step.
    fn fit(&self, format: &Format, mut grid: Grid) -> Grid {
        let total = format.header.len() + format.len;
        let stride = format.clock / format.coding.cells() as f32 / 8.0;
        let mut len = format.header.len().max(2);
        while len < total {
            grid = self.refine(format, grid, len, stride);
            len *= 2;
        }
        [1.0, 0.3].iter().fold(grid, |grid, share| {
            self.refine(format, grid, total, stride * share)
        })
    }

    /// Moves both ends of the first `len` bits by some strides, to where the edges are strongest.
    fn refine(&self, format: &Format, grid: Grid, len: usize, stride: f32) -> Grid {
        let moved = |(head, tail): (i8, i8)| Grid {
            start: grid.start + f32::from(head) * stride,
            clock: grid.clock + f32::from(tail - head) * stride / len as f32,
        };
        let strength = |grid: Grid| -> f32 {
            (0..len)
                .map(|bit| self.data_edge(format.coding, grid, bit as f32).abs())
                .sum()
        };
        (-1..=1)
            .flat_map(|head| (-3..=3).map(move |tail| (head, tail)))
            .map(moved)
            .filter(|grid| (grid.clock / format.clock - 1.0).abs() <= CLOCK_TOLERANCE)
            .map(|grid| (strength(grid), grid))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(grid, |(_, grid)| grid)
    }

    fn decide(&self, format: &Format, grid: Grid) -> Option<Candidate> {
        let (coding, header) = (format.coding, format.header);
        let data_edge = |bit: usize| self.data_edge(coding, grid, bit as f32);
        let mut data_edges: Vec<f32> = (0..header.len() + format.len).map(data_edge).collect();
        let opening = mean(data_edges[..header.len()].iter().map(|edge| edge.abs()))?;
        data_edges.truncate(reply_length(&data_edges, opening).max(header.len()));
        let swing = mean(data_edges.iter().map(|edge| edge.abs()))?;
        let edge_noise = self.edge_noise(grid.clock / coding.cells() as f32);
        if swing < edge_noise * (2.0 + 5.0 / (data_edges.len() as f32).sqrt())
            || opening < swing / 2.0
        {
            return None;
        }
        let spread = mean(
            data_edges[1..]
                .iter()
                .map(|edge| (edge.abs() - swing).powi(2)),
        );
        let variance = spread.unwrap_or(0.0).max(0.6 * edge_noise.powi(2));
        let threshold = (MIN_LLR * variance / (2.0 * swing)).max(swing / 4.0);
        let polarity = data_edges[0].signum()
            * if coding == Coding::Manchester && header[0] == 0 {
                -1.0
            } else {
                1.0
            };
        let soft = self.soft_bits(coding, grid, &data_edges, polarity, swing);
        let bits: Vec<u8> = soft.iter().map(|&soft| u8::from(soft > 0.0)).collect();
        let is_isolated = self.is_isolated(format, grid, bits.len() as f32, swing, variance);
        // A long reply shows itself by its length; a short one must be beyond doubt.
        let is_reply = bits.len() > 16
            || (is_isolated
                && soft[1..].iter().all(|soft| soft.abs() > threshold)
                && self.ripple(coding, grid, bits.len()) < 0.6 * swing);
        let is_framed = is_isolated
            && !header.contains(&0)
            && format.len >= 32
            && bits.len() == header.len() + format.len;
        if !(is_reply && bits.starts_with(header) || is_framed) {
            return None;
        }
        let cell = grid.clock / coding.cells() as f32;
        // A tag that moves grows stronger or weaker as it replies.
        let (early, late) = data_edges.split_at(data_edges.len() / 2);
        let [early, late] =
            [early, late].map(|half| quantile(half.iter().map(|edge| edge.abs()).collect(), 0.5));
        let fade = (2.0 * (late - early) / swing).clamp(-0.5, 0.5);
        let gain =
            |at: f32| swing * (1.0 + fade * (at / (bits.len() * coding.cells()) as f32 - 0.5));
        let edge = |at: f32, width: f32| {
            polarity * self.edge(grid.start + at * cell, width * cell) / gain(at)
        };
        let local = local_variances(coding, &bits, edge);
        // An edge that is stronger than the others is no surer than they are.
        let is_weak = |&bit: &usize| {
            soft[bit].abs().min(swing) < threshold.max(MIN_LLR * local[bit] * swing / 2.0)
        };
        // A click can hide the first bit or pass for one, which would shift every other bit. In
        // biphase even the silence after the reply reads as a bit, so less of a click will do.
        let quiet = if coding == Coding::Biphase {
            0.15_f32
        } else {
            0.4
        };
        let quiet = quiet.max(4.0 * edge_noise / swing);
        let follows_silence =
            [-1.0, -2.0, -3.0, -4.0].map(|at| edge(at, 1.0).abs() < quiet) == [true; 4];
        let has_sure_start = header.contains(&0) || (follows_silence && !is_weak(&0));
        let is_placed = is_isolated && has_sure_start && bits.starts_with(header);
        Some(Candidate {
            format: *format,
            grid,
            doubtful: match is_placed {
                true => (header.len()..bits.len()).filter(is_weak).count(),
                false => bits.len() - header.len(),
            },
            is_framed,
            swing,
            noise: self.noise,
            likelihood: polarity * self.correlation(coding, grid, &bits),
            bits,
        })
    }

    /// True if there is silence around the reply. Without it, a reply that was read a bit early or
    /// late, or as the first half of a slower one, would look valid.
    fn is_isolated(
        &self,
        format: &Format,
        grid: Grid,
        len: f32,
        swing: f32,
        variance: f32,
    ) -> bool {
        let share = |bit: f32| self.data_edge(format.coding, grid, bit).abs() / swing;
        // The step from silence to the first level may be half of a full one.
        let (first, after) = match format.coding {
            Coding::Biphase => (1.5 * share(0.0), len + 0.5),
            _ => (share(0.0), len),
        };
        // An EM4305, whose header has 0s, goes straight on to its default read.
        let is_captured = |bit: f32| grid.at(len + bit) < self.origin + self.sums.len() as f32;
        let last = if is_captured(2.7) {
            share(after + 2.0)
        } else {
            0.0
        };
        // A real tag overshoots when it lets go of the field, which can look like one more bit.
        let cell = grid.clock / format.coding.cells() as f32;
        let overshoots = self.edge(grid.at(len), cell).abs() > 1.4 * swing;
        let has_extra_bit = share(after) > 0.7 && !overshoots;
        let has_ended =
            is_captured(1.5) && !has_extra_bit && share(after + 1.0) < 0.7 && last < 0.45;
        let continues = !format.header.contains(&0) && !has_ended;
        let margins = [
            first - share(after).min(0.5),
            share(len - 1.0) - share(-1.0),
        ];
        let threshold = MIN_LLR * variance / swing.powi(2);
        share(-1.0) < 0.4 && margins.iter().all(|&margin| margin > threshold) && !continues
    }

    /// How much the level changes within a cell; ripple and spikes do that, and a tag does not.
    fn ripple(&self, coding: Coding, grid: Grid, len: usize) -> f32 {
        let cell = grid.clock / coding.cells() as f32;
        let middles = (0..len * coding.cells()).map(|k| grid.start + (k as f32 + 0.5) * cell);
        mean(middles.map(|middle| self.edge(middle, cell / 2.0).abs())).unwrap_or(0.0)
    }

    /// The soft decision for each bit: positive for a 1, and larger the surer.
    fn soft_bits(
        &self,
        coding: Coding,
        grid: Grid,
        data_edges: &[f32],
        polarity: f32,
        swing: f32,
    ) -> Vec<f32> {
        // Each anticollision bit starts with a rising edge; half a bit off, those read as all 1s.
        let bound = |bit: usize| match coding {
            Coding::Anticollision if bit > 0 => {
                (2.0 * polarity * self.edge(grid.at(bit as f32), grid.clock / 4.0))
                    .max(f32::MIN_POSITIVE)
            }
            _ => f32::INFINITY,
        };
        if coding != Coding::Biphase {
            let soft =
                |(bit, edge): (usize, &f32)| edge.abs().min(bound(bit)).copysign(edge * polarity);
            return data_edges.iter().enumerate().map(soft).collect();
        }
        let between =
            |pair: &[f32]| -(pair[0] * pair[1]).signum() * pair[0].abs().min(pair[1].abs());
        // No edge need follow the last bit, so its middle must tell.
        let last = data_edges.len() - 1;
        let middle =
            -self.edge(grid.at(last as f32 + 0.5), grid.clock / 2.0) * data_edges[last].signum();
        data_edges
            .windows(2)
            .map(between)
            .chain([1.2 * swing - 2.0 * middle])
            .collect()
    }

    /// The output of the filter matched to `bits`, on a scale that all formats share.
    fn correlation(&self, coding: Coding, grid: Grid, bits: &[u8]) -> f32 {
        let levels = coding.levels(bits);
        let offset = mean(levels.iter().copied()).unwrap_or(0.0);
        let sum_to = |cell: usize| self.sum_to(grid.at(cell as f32 / coding.cells() as f32));
        let cell = |(k, level): (usize, &f32)| (level - offset) * (sum_to(k + 1) - sum_to(k));
        levels.iter().enumerate().map(cell).sum::<f32>() / (bits.len() as f32 * grid.clock).sqrt()
    }
}

/// The number of bits for which the data edges stay about as strong as the header's.
fn reply_length(data_edges: &[f32], swing: f32) -> usize {
    let totals = data_edges.iter().scan(0.0, |total, edge| {
        *total += edge.abs().min(swing) - 0.35 * swing;
        Some(*total)
    });
    let best = totals.enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
    best.map_or(0, |(last, _)| last + 1)
}
