//! What a front end hands on, and at which rates.

use rustfft::num_complex::Complex32;

/// The rate of the envelope: twice a 125 kHz carrier's, to hold a subcarrier of half of that.
pub(crate) const FINE_RATE: f64 = 250_000.0;

/// Below this rate, a channel cannot show the carrier itself.
pub(crate) const MIN_CARRIER_RATE: f64 = 290_000.0;

/// A channel is processed in chunks of this many seconds, however its blocks are cut.
pub(super) const CHUNK_SECONDS: f64 = 0.032;

/// Samples are held within this, so that sums of their squares are finite.
pub(super) const LARGEST: f32 = 1e12;

/// The samples in a chunk of an analog channel, which are few enough to hold at any rate.
pub(super) fn chunk_len(rate: f64) -> usize {
    (CHUNK_SECONDS * rate).min(1e6) as usize
}

/// How a baseband was made from a recorder's samples.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    /// The frequency in the recording that is zero in the baseband.
    pub(crate) hertz: f64,
    /// True for I/Q samples, whose own zero is at an unknown frequency.
    pub(crate) is_quadrature: bool,
}

/// A front end's output for one chunk of a channel.
#[derive(Default)]
pub(crate) struct Chunk {
    /// The envelope, at [`FINE_RATE`].
    pub(crate) envelope: Vec<f32>,
    /// The carrier's amplitude and phase at the same rate, where they can be seen.
    pub(crate) baseband: Vec<Complex32>,
    pub(crate) tuning: Option<Tuning>,
    /// The carrier's frequency in hertz, if it was measured in this chunk.
    pub(crate) carrier: Option<f64>,
    /// The share of samples at the recorder's limits, if those cut off the carrier's peaks.
    pub(crate) clipped: Option<f32>,
    /// The seconds at which the carrier rose through zero, where it can be seen.
    pub(crate) cycles: Vec<f64>,
    /// The seconds of silence before this chunk that are left out of the envelope.
    pub(crate) skipped: f64,
}

impl Chunk {
    pub(super) fn flush_to(&mut self, sink: &mut dyn FnMut(&Chunk)) {
        sink(self);
        self.envelope.clear();
        self.cycles.clear();
        self.baseband.clear();
        (self.tuning, self.carrier, self.clipped) = (None, None, None);
        self.skipped = 0.0;
    }
}
