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
}

impl GapDetector {
    pub(super) fn new() -> GapDetector {
        GapDetector {
            past: [MinMax::EMPTY; HISTORY_BLOCKS],
        }
    }

    /// Takes a block, and returns the range of the idle field before it if a command could start in
    /// it. Within a dialogue, one idle block after the tag's reply is enough.
    #[inline]
    pub(super) fn push(&mut self, block: &[f32; BLOCK], in_dialogue: bool) -> Option<MinMax> {
        let now = MinMax::of(block);
        let idle = match in_dialogue {
            true => self.past[HISTORY_BLOCKS - 1],
            false => self.past.into_iter().fold(MinMax::EMPTY, MinMax::join),
        };
        self.past.copy_within(1.., 0);
        self.past[HISTORY_BLOCKS - 1] = now;
        idle.is_exceeded_by(now).then_some(idle)
    }
}
