//! Reads a serial line off a recorder's channel, and finds its setting unaided.
//!
//! ```
//! use tagwire_air::uart::{Receiver, Setting, Symbol};
//! use tagwire_core::Samples;
//!
//! let levels = b"Hello".iter().flat_map(|&byte| Setting::plain(9600).levels(byte));
//! let line = [true].into_iter().chain(levels).chain([true]);
//! let volts: Vec<f32> = line.flat_map(|is_high| [if is_high { 3.3 } else { 0.0 }; 10]).collect();
//!
//! let (mut receiver, mut received) = (Receiver::new(96_000.0, None, false), Vec::new());
//! receiver.push(&Samples::Analog(volts), 520, &mut received);
//! receiver.finish(&mut received);
//! assert_eq!(received[0].1, Symbol::Setting(Setting::plain(9600)));
//! assert_eq!(received[1].1, Symbol::Byte(b'H'));
//! ```

mod characters;
mod detect;
mod setting;
pub(crate) mod slicer;
mod spikes;
#[cfg(test)]
mod tests;

use tagwire_core::{
    Chunk, Direction, Event, LineEvent, LogicSamples, Record, Samples, SourceId, Time,
};

use characters::{Character, Characters, Edges, Ending, Lock};
use detect::{Trial, detect};
pub use setting::{Parity, Setting};
use slicer::Slicer;

/// A setting is sought in this many edges, or in those of this many seconds if they are enough.
const WINDOW_EDGES: usize = 400;
const WINDOW_SECONDS: f64 = 1.0;

/// Edges that are too few to tell anything are kept for this long, in case more come.
const EDGE_TIMEOUT_SECONDS: f64 = 30.0;
const FEW_EDGES: usize = 40;

/// Fewer edges than this are a stray pulse, even where they read as a byte.
const MIN_EDGES: usize = 4;

/// After this many windows that were no serial line, only one in [`RETRY_INTERVAL`] is looked at.
const MAX_FAILED_WINDOWS: u32 = 8;
const RETRY_INTERVAL: u32 = 32;

/// What a line carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symbol {
    /// The line has this setting from here on. It comes before all else.
    Setting(Setting),
    /// A byte.
    Byte(u8),
    /// The next byte had no stop bit.
    FramingError,
    /// The next byte had the wrong parity.
    ParityError,
    /// The line was active for longer than a byte.
    Break,
}

impl Symbol {
    /// The record of it, as if a port had captured it.
    pub fn record(self, time: Time, direction: Direction, source: SourceId) -> Record {
        let time = Some(time);
        let kind = match self {
            Symbol::Byte(byte) => {
                return Record::Chunk(Chunk {
                    source,
                    ..Chunk::new(time, direction, &[byte])
                });
            }
            Symbol::Setting(setting) => LineEvent::Baud(setting.baud),
            Symbol::FramingError => LineEvent::FramingError,
            Symbol::ParityError => LineEvent::ParityError,
            Symbol::Break => LineEvent::Break,
        };
        Record::Event(Event {
            time,
            direction,
            source,
            kind,
        })
    }
}

/// One channel's receiver. It gives nothing for a channel that is no serial line.
pub struct Receiver {
    rate: f64,
    baud: Option<u32>,
    is_serial: bool,
    slicer: Slicer,
    /// The edges that have not been read, and the level before them.
    edges: Vec<u64>,
    was_high: bool,
    taken: u64,
    lock: Option<Lock>,
    /// The setting of another channel, which may be this line's other wire.
    neighbour: Option<Lock>,
    /// The width in samples of the spikes that are taken out, where they hid the line.
    spikes: Option<u64>,
    /// Errors before this sample are known not to come from a change of setting.
    trusted_until: u64,
    /// How many windows were no serial line.
    misses: u32,
}

impl Receiver {
    /// For `rate` samples a second. A `baud` overrides detection, and `is_serial` says that the
    /// channel is a serial line however little it looks like one.
    pub fn new(rate: f64, baud: Option<u32>, is_serial: bool) -> Receiver {
        Receiver {
            rate,
            baud,
            is_serial,
            slicer: Slicer::new(),
            edges: Vec::new(),
            was_high: true,
            taken: 0,
            lock: None,
            neighbour: None,
            spikes: None,
            trusted_until: 0,
            misses: 0,
        }
    }

    /// The line's setting, once it is known to be a serial line.
    pub fn setting(&self) -> Option<Setting> {
        self.lock.map(|lock| lock.setting)
    }

    /// The share by which the bits come faster than the setting says, once there is one.
    pub fn clock_error(&self) -> Option<f64> {
        (self.lock).map(|it| self.rate / it.samples_per_bit / f64::from(it.setting.baud) - 1.0)
    }

    /// Lets `other`'s setting stand for this channel's, should that say too little to tell.
    pub fn learn_from(&mut self, other: &Receiver) {
        self.neighbour = self.neighbour.or(other.lock);
    }

    /// How many edges are waiting to be read.
    pub fn backlog(&self) -> usize {
        self.edges.len()
    }

    /// No later symbol starts before this.
    pub fn settled(&self) -> Time {
        Time::from_seconds(self.edges.first().copied().unwrap_or(self.taken) as f64 / self.rate)
    }

    /// Takes the next `len` samples, and appends symbols, each with the time of its start bit.
    pub fn push(&mut self, samples: &Samples, len: u32, out: &mut Vec<(Time, Symbol)>) {
        match samples {
            Samples::Logic(samples) => self.take_edges(samples),
            Samples::Analog(samples) => self.take_levels(samples),
        }
        self.taken += u64::from(len);
        self.read(false, out);
    }

    /// Appends the symbols that were waiting for more samples.
    pub fn finish(&mut self, out: &mut Vec<(Time, Symbol)>) {
        self.read(true, out);
    }

    fn is_high(&self) -> bool {
        self.was_high ^ (self.edges.len() % 2 == 1)
    }

    fn take_edges(&mut self, samples: &LogicSamples) {
        match self.taken {
            0 => self.was_high = samples.starts_high,
            _ if self.is_high() != samples.starts_high => self.edges.push(self.taken),
            _ => {}
        }
        let first = self.taken;
        self.edges.extend(
            samples
                .edges
                .iter()
                .map(|&offset| first + u64::from(offset)),
        );
    }

    fn take_levels(&mut self, samples: &[f32]) {
        let Some(&first) = samples.first() else {
            return;
        };
        if self.slicer.widen(samples) && self.lock.is_none() {
            self.edges.clear();
            (self.was_high, self.misses) = (self.slicer.is_high(first), 0);
        }
        self.slicer
            .slice(samples, self.taken, self.is_high(), &mut self.edges);
    }

    fn read(&mut self, is_over: bool, out: &mut Vec<(Time, Symbol)>) {
        self.spikes = self.spikes.or_else(|| self.find_spikes(is_over));
        if let Some(width) = self.spikes {
            spikes::remove(&mut self.edges, width);
        }
        let mut edges = std::mem::take(&mut self.edges);
        let mut rest = Edges {
            at: &edges,
            was_high: self.was_high,
            until: self.taken,
        };
        while let Some(next) = self.step(&mut rest, is_over, out) {
            rest = next;
        }
        self.was_high = rest.was_high;
        let read = edges.len() - rest.at.len();
        edges.drain(..read);
        self.edges = edges;
    }

    /// The start of `rest`, once it is enough to seek a setting in.
    fn window<'a>(&self, rest: Edges<'a>, is_over: bool) -> Option<Edges<'a>> {
        let (&first, count) = (rest.at.first()?, rest.at.len().min(WINDOW_EDGES));
        let wait = if count < FEW_EDGES && self.lock.is_none() {
            EDGE_TIMEOUT_SECONDS
        } else {
            WINDOW_SECONDS
        };
        let has_waited = (rest.until - first) as f64 >= wait * self.rate;
        (count < rest.at.len() || is_over || has_waited).then(|| rest.first(count))
    }

    /// The width of the spikes that keep the first edges from reading as a serial line.
    fn find_spikes(&self, is_over: bool) -> Option<u64> {
        if self.lock.is_some() || self.misses > MAX_FAILED_WINDOWS {
            return None;
        }
        let all = Edges {
            at: &self.edges,
            was_high: self.was_high,
            until: self.taken,
        };
        let window = self.window(all, is_over)?;
        let width = spikes::width(window, self.rate, self.baud)?;
        // The bits of a faster rate, before or after a change, are short pulses too.
        let is_readable = detect(window, self.rate, self.baud).is_some_and(|it| it.is_convincing)
            || self
                .error_free_setting(window.first(WINDOW_EDGES / 4))
                .is_some();
        (!is_readable).then_some(width)
    }

    /// Reads up to the first error and checks the setting there. Returns where to go on, if that is
    /// known.
    fn step<'a>(
        &mut self,
        rest: &mut Edges<'a>,
        is_over: bool,
        out: &mut Vec<(Time, Symbol)>,
    ) -> Option<Edges<'a>> {
        if let Some(lock) = self.lock {
            self.read_until_error(rest, lock, out)?;
        }
        let window = self.window(*rest, is_over)?;
        let (first, count) = (window.at[0], window.at.len());
        let found = self
            .examine(window)
            .map(|lock| self.before_change(window, lock).unwrap_or(lock));
        if let Some(lock) = found {
            out.push((
                Time::from_seconds(first as f64 / self.rate),
                Symbol::Setting(lock.setting),
            ));
            self.lock = Some(lock);
        }
        let steady = self.lock.and_then(|lock| Trial::run(window, lock).steady);
        // What follows the error-free part may have another rate, and gets a window of its own.
        self.trusted_until = match steady {
            Some((_, last)) => last,
            None if found.is_some() => first + 1,
            None => window.until,
        };
        Some(if self.lock.is_some() {
            *rest
        } else {
            rest.skip(count)
        })
    }

    /// Stops before a character that may be the first of another setting, and gives it.
    fn read_until_error(
        &self,
        rest: &mut Edges<'_>,
        lock: Lock,
        out: &mut Vec<(Time, Symbol)>,
    ) -> Option<Character> {
        let nanos_per_sample = 1e9 / self.rate;
        let mut characters = Characters::new(*rest, lock);
        while let Some(character) = characters.next() {
            if !character.is_clean() && character.start >= self.trusted_until {
                return Some(character);
            }
            *rest = characters.rest;
            let time = Time::from_nanos((character.start as f64 * nanos_per_sample + 0.5) as i64);
            let byte = (time, Symbol::Byte(lock.setting.data(character.payload)));
            match character.ending {
                Ending::StopBit if lock.setting.parity_holds(character.payload) => out.push(byte),
                Ending::StopBit => out.extend([(time, Symbol::ParityError), byte]),
                Ending::NoStopBit => out.extend([(time, Symbol::FramingError), byte]),
                Ending::Break => out.push((time, Symbol::Break)),
                Ending::Glitch => {}
            }
        }
        *rest = characters.rest;
        None
    }

    /// Where `lock` fits only after a change of rate within `window`, what fits before that.
    fn before_change(&self, window: Edges<'_>, lock: Lock) -> Option<Lock> {
        let (steady, _) = Trial::run(window, lock).steady?;
        // A port pauses to change its rate.
        let unsteady = 1..window.at.partition_point(|&edge| edge <= steady);
        let pause = unsteady.max_by_key(|&end| window.at[end] - window.at[end - 1])?;
        let before = window.first(pause);
        let is_misread = Trial::run(before, lock).error_rate() > 0.0;
        let earlier = is_misread.then(|| self.error_free_setting(before))??;
        (earlier.setting.baud != lock.setting.baud).then_some(earlier)
    }

    /// The setting that reads all of `edges` without an error, if there is one.
    fn error_free_setting(&self, edges: Edges<'_>) -> Option<Lock> {
        let detection = detect(edges, self.rate, self.baud)?;
        (detection.is_convincing && detection.trial.error_rate() == 0.0)
            .then_some(detection.trial.lock)
    }

    /// The setting that `window` calls for, if it is a new one.
    fn examine(&mut self, window: Edges<'_>) -> Option<Lock> {
        if let Some(lock) = self.lock {
            let has_failed = Trial::run(window, lock).error_rate() > 0.3;
            let detection = has_failed.then(|| detect(window, self.rate, self.baud))??;
            let is_better = detection.is_convincing && detection.trial.error_rate() < 0.1;
            return is_better.then_some(detection.trial.lock);
        }
        self.misses = self.misses.wrapping_add(1);
        if self.misses > MAX_FAILED_WINDOWS && !self.misses.is_multiple_of(RETRY_INTERVAL) {
            return None;
        }
        let is_brief = (MIN_EDGES..FEW_EDGES).contains(&window.at.len());
        let fits = |lock: &Lock| is_brief && Trial::run(window, *lock).error_rate() == 0.0;
        let detection = detect(window, self.rate, self.baud);
        if !detection.as_ref().is_some_and(|own| own.is_convincing)
            && let Some(lock) = self.neighbour.filter(fits)
        {
            return Some(lock);
        }
        let detection = detection?;
        // A given rate holds even where it is wrong: the errors then show it.
        let is_serial = detection.is_convincing
            || (self.is_serial && (self.baud.is_some() || detection.trial.error_rate() < 0.75))
            || (self.baud.is_some()
                && detect(window, self.rate, None).is_some_and(|free| free.is_convincing));
        // No one setting fits a window in the middle of which the rate changes.
        let start = || self.error_free_setting(window.first(WINDOW_EDGES / 4));
        is_serial.then_some(detection.trial.lock).or_else(start)
    }
}
