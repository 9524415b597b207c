//! The cheap first look: where does the envelope leave the range that it has kept to?

/// The samples that are looked at together.
pub(super) const BLOCK: usize = 32;

/// How many blocks make up the past. They span more than the longest level of a tag's code.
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

/// The recent past of the envelope.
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

    /// Takes in a block. If a command could start in it, gives the swing of the calm before it.
    /// Within a dialogue, a command may follow the tag's reply after a single calm block.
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
