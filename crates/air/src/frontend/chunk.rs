//! What a front end hands on, and at which rates.

/// The rate of the envelope: twice a 125 kHz carrier's, to hold a subcarrier of half of that.
pub(crate) const FINE_RATE: f64 = 250_000.0;

/// Below this rate, a channel cannot show the carrier itself.
pub(super) const MIN_CARRIER_RATE: f64 = 290_000.0;

/// A channel is processed in chunks of this many seconds, however its blocks are cut.
pub(super) const CHUNK_SECONDS: f64 = 0.032;

/// A front end's output for one chunk of a channel.
#[derive(Default)]
pub(crate) struct Chunk {
    /// The envelope, at [`FINE_RATE`].
    pub(crate) envelope: Vec<f32>,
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
        self.skipped = 0.0;
    }
}
