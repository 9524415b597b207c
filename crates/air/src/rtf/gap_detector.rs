//! Detects where a gap may start: where the envelope leaves the range of its recent past.

/// Samples in a block, the detector's unit.
pub(super) const BLOCK: usize = 32;

/// Blocks in the recent past. They span more than the longest level of a tag's line code.
const HISTORY_BLOCKS: usize = 5;

/// The lowest and highest level of a segment of the envelope.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct MinMax {
    pub low: f32,
    pub high: f32,
}

impl MinMax {
    const EMPTY: MinMax = MinMax {
        low: f32::INFINITY,
        high: f32::NEG_INFINITY,
    };

    /// Averaging over four samples, the shortest gap, halves the noise.
    fn of(block: &[f32; BLOCK]) -> MinMax {
        let (fours, _) = block.as_chunks::<4>();
        let level = |four: &[f32; 4]| ((four[0] + four[2]) + (four[1] + four[3])) * 0.25;
        fours.iter().map(level).fold(MinMax::EMPTY, |range, level| {
            range.join(MinMax {
                low: level,
                high: level,
            })
        })
    }

    /// `f32::min` would cost a test for NaN on top of each comparison.
    fn join(self, other: MinMax) -> MinMax {
        MinMax {
            low: if other.low < self.low {
                other.low
            } else {
                self.low
            },
            high: if other.high > self.high {
                other.high
            } else {
                self.high
            },
        }
    }

    pub(super) fn middle(self) -> f32 {
        (self.low + self.high) / 2.0
    }

    pub(super) fn size(self) -> f32 {
        self.high - self.low
    }

    /// True if the two are further apart than this one is wide.
    fn is_clear_of(self, other: MinMax) -> bool {
        (self.low - other.high).max(other.low - self.high) > self.size().max(0.0)
    }

    fn is_exceeded_by(self, next: MinMax) -> bool {
        let margin = self.size() / 2.0;
        margin >= 0.0 && (next.low < self.low - margin || next.high > self.high + margin)
    }
}

/// The range of each recent block.
#[derive(Debug)]
pub(super) struct GapDetector {
    /// The latest block comes last.
    past: [MinMax; HISTORY_BLOCKS],
    /// The idle range that the envelope has left, and for how many more blocks it is in `past`.
    left: (MinMax, usize),
}

impl GapDetector {
    pub(super) fn new() -> GapDetector {
        GapDetector {
            past: [MinMax::EMPTY; HISTORY_BLOCKS],
            left: (MinMax::EMPTY, 0),
        }
    }

    /// Takes a block, and returns the range of the idle field before it if a command could start in
    /// it. One idle block is enough after a tag's reply, and after the field has come on.
    #[inline]
    pub(super) fn push(&mut self, block: &[f32; BLOCK], in_dialogue: bool) -> Option<MinMax> {
        let (now, last) = (MinMax::of(block), self.past[HISTORY_BLOCKS - 1]);
        let recent = self.past.into_iter().fold(MinMax::EMPTY, MinMax::join);
        let (left, blocks) = self.left;
        let has_stepped = blocks > 0 && last.is_clear_of(left);
        let idle = if in_dialogue || has_stepped {
            last
        } else {
            recent
        };
        self.left = match blocks {
            0 if recent.is_exceeded_by(now) => (recent, HISTORY_BLOCKS + 1),
            _ => (left, blocks.saturating_sub(1)),
        };
        self.past.copy_within(1.., 0);
        self.past[HISTORY_BLOCKS - 1] = now;
        idle.is_exceeded_by(now).then_some(idle)
    }
}
