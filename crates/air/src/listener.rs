//! Everything that is said on one channel.

use std::ops::Range;
use std::time::Duration;

use tagwire_core::{ChannelKind, Frame, Protocol, Samples, Time, Value};

use crate::dsp::clock::{Clock, Tracking};
use crate::dsp::stretches::gaps;
use crate::front::{Front, Logic, Piece};
use crate::refrain::Refrain;
use crate::search::{LEAD_IN, Search, Sighting};
use crate::tags::{CARRIER, tiris};
use crate::{Hints, dialogue};

/// The samples that are searched at once: half a second, or 16 repeats of an EM4100 frame.
const WINDOW: usize = 65_536;

/// The samples at a window's end that the next one looks at again: more than the longest frame.
const OVERLAP: usize = 12_288;

/// The samples in which a new refrain is looked for first: five frames at RF/64.
const GLANCE: usize = 20_480;

/// How far from a tag's frame, and from a dialogue's, bits are taken to be part of it.
const TAG_REACH: f32 = 4400.0;
const DIALOGUE_REACH: f32 = 700.0;

/// One channel's decoders.
pub(crate) struct Listener {
    front: Front,
    air: Air,
    /// While the channel keeps to one, its samples are not drawn.
    refrain: Option<Refrain>,
}

impl Listener {
    pub(crate) fn new(kind: ChannelKind, rate: f64, hints: &Hints) -> Listener {
        let air = Air {
            hints: hints.clone(),
            can_clip: kind == ChannelKind::Analog,
            fine: Vec::new(),
            samples: Vec::new(),
            first: 0,
            skipped: Duration::ZERO,
            last_clock: None,
            last_tag: None,
            steady: None,
            is_hopeful: kind == ChannelKind::Logic,
            dialogue: dialogue::Decoder::new(hints.key),
            exchanges: Vec::new(),
            half_duplex: tiris::Receiver::default(),
            frames: Vec::new(),
        };
        Listener {
            front: Front::new(kind, rate),
            air,
            refrain: None,
        }
    }

    pub(crate) fn push(&mut self, samples: &Samples, len: u32) {
        match (&mut self.front, samples) {
            (Front::Analog(front), Samples::Analog(samples)) => {
                front.push(samples, &mut |piece| self.air.take(piece));
            }
            (Front::Logic(front), Samples::Logic(samples)) => {
                front.push(samples, len);
                self.air.read_edges(front, &mut self.refrain, false);
            }
            _ => {}
        }
    }

    pub(crate) fn finish(&mut self) {
        match &mut self.front {
            Front::Analog(front) => front.finish(&mut |piece| self.air.take(piece)),
            Front::Logic(front) => self.air.read_edges(front, &mut self.refrain, true),
        }
        let mut frames = Vec::new();
        self.air.dialogue.finish(&mut frames);
        self.air.keep_exchanges(frames);
        self.air.flush();
    }

    /// The frames found so far, in no order. Only a dialogue's have an `n`, for `request` to name.
    pub(crate) fn frames(&mut self) -> &mut Vec<Frame> {
        &mut self.air.frames
    }

    /// The start of the first of those.
    pub(crate) fn earliest(&self) -> Option<Time> {
        self.air.frames.iter().filter_map(|frame| frame.time).min()
    }

    /// No frame found later starts before this.
    pub(crate) fn settled(&self) -> Time {
        let air = &self.air;
        let searched = air.time(0.0).min(air.dialogue.settled() + air.skipped);
        let settled = if air.samples.is_empty() {
            air.time(0.0)
        } else {
            searched
        };
        air.half_duplex
            .settled()
            .map_or(settled, |cycle| cycle.min(settled))
    }
}

/// The decoders behind the front end.
struct Air {
    hints: Hints,
    can_clip: bool,
    /// The window, with two samples for each cycle.
    fine: Vec<f32>,
    /// The window, with one.
    samples: Vec<f32>,
    /// The samples before the window.
    first: u64,
    /// The silence that the front end has left out.
    skipped: Duration,
    last_clock: Option<(Clock, Tracking)>,
    /// The ID, if any, and the end of the last frame of a known family.
    last_tag: Option<(Option<Value>, Time)>,
    /// The last frame, and the seconds since the one before, if the window ended with such repeats.
    steady: Option<(Frame, f64)>,
    /// Whether the window may well start with such repeats, and has not been looked at.
    is_hopeful: bool,
    dialogue: dialogue::Decoder,
    /// When the dialogues' frames were on the air, as far as the window may hold them.
    exchanges: Vec<Range<Time>>,
    half_duplex: tiris::Receiver,
    frames: Vec<Frame>,
}

impl Air {
    /// Reads a logic channel as far as it is known: by its edges alone while they repeat.
    fn read_edges(&mut self, front: &mut Logic, refrain: &mut Option<Refrain>, is_over: bool) {
        loop {
            if let Some(repeating) = refrain {
                let known = self.frames.len();
                let goes_on = repeating.follow(front.edges(), front.now(), &mut self.frames);
                if let Some(end) = self.frames[known..].last().and_then(|frame| frame.end) {
                    self.seek_past(end);
                    front.seek(self.time(0.0).seconds());
                }
                if goes_on && !is_over {
                    return;
                }
            }
            self.is_hopeful |= refrain.take().is_some();
            if !front.draw_piece(is_over, &mut |piece| self.take(piece)) {
                return;
            }
            let is_alone = self.exchanges.is_empty() && !front.shows_carrier();
            if let Some((frame, period)) = self.steady.take().filter(|_| is_alone) {
                *refrain = Refrain::new(frame, period, front.drawn_edges());
            }
        }
    }

    /// Empties the window, to go on where a repeat of the last tag's frame has ended.
    fn seek_past(&mut self, end: Time) {
        let passed = (end.seconds() - self.skipped.as_secs_f64()) * CARRIER;
        self.first = self
            .first
            .max((passed as u64).saturating_sub(LEAD_IN as u64));
        self.samples.clear();
        self.fine.clear();
        self.dialogue.seek(self.first);
        if let Some((_, last_end)) = &mut self.last_tag {
            *last_end = end;
        }
    }

    fn take(&mut self, piece: &Piece) {
        if piece.skipped > 0.0 {
            self.flush();
            let skipped = Duration::try_from_secs_f64(piece.skipped).unwrap_or(Duration::MAX);
            self.skipped = self.skipped.saturating_add(skipped);
        }
        match piece.cycles.is_empty() {
            true => self.half_duplex.flush(&mut self.frames),
            false => self.half_duplex.push(&piece.cycles, &mut self.frames),
        }
        let known = self.samples.len();
        self.fine.extend(&piece.envelope);
        let pairs = self.fine[2 * known..].as_chunks().0;
        self.samples
            .extend(pairs.iter().map(|[a, b]| (a + b) * 0.5));

        let mut frames = Vec::new();
        self.dialogue.push(&self.samples[known..], &mut frames);
        self.keep_exchanges(frames);
        if self.is_hopeful && self.has_heard(GLANCE) {
            self.is_hopeful = false;
            let sightings = self.sight(GLANCE);
            if steady_period(&sightings, 0).is_some() {
                self.keep(sightings, GLANCE, 0);
            }
        }
        while self.has_heard(WINDOW) {
            self.search(WINDOW, WINDOW - OVERLAP);
        }
    }

    /// Whether the window has `len` samples, and the dialogues among them are known.
    fn has_heard(&self, len: usize) -> bool {
        self.samples.len() >= len && self.dialogue.settled() + self.skipped >= self.time(len as f32)
    }

    fn flush(&mut self) {
        self.half_duplex.flush(&mut self.frames);
        while self.samples.len() > WINDOW {
            self.search(WINDOW, WINDOW - OVERLAP);
        }
        self.search(self.samples.len(), self.samples.len());
    }

    fn keep_exchanges(&mut self, frames: Vec<Frame>) {
        for mut frame in frames {
            frame.time = frame.time.map(|time| time + self.skipped);
            frame.end = frame.end.map(|end| end + self.skipped);
            self.exchanges
                .extend(frame.time.zip(frame.end).map(|(time, end)| time..end));
            self.frames.push(frame);
        }
    }

    /// The time of a position in the window.
    fn time(&self, position: f32) -> Time {
        Time::from_seconds((self.first as f64 + f64::from(position)) / CARRIER) + self.skipped
    }

    fn position(&self, time: Time) -> f32 {
        ((time.seconds() - self.time(0.0).seconds()) * CARRIER) as f32
    }

    /// Reads the first `len` samples and drops at least `spent`; what starts later may wait.
    fn search(&mut self, len: usize, spent: usize) {
        let sightings = self.sight(len);
        self.keep(sightings, len, spent);
    }

    fn keep(&mut self, mut sightings: Vec<Sighting>, len: usize, mut spent: usize) {
        let is_final = |sighting: &Sighting| {
            let is_whole = sighting.frame.protocol != Protocol::Raw
                && sighting.frame.field("wrapped").is_none();
            is_whole || sighting.span.start < spent as f32
        };
        sightings.truncate(
            sightings
                .iter()
                .rposition(is_final)
                .map_or(0, |last| last + 1),
        );
        let period = steady_period(&sightings, spent);
        for Sighting { mut frame, span } in sightings {
            spent = spent
                .max((span.end as usize).saturating_sub(LEAD_IN))
                .min(len);
            (frame.time, frame.end) = (
                Some(self.time(span.start.max(0.0))),
                Some(self.time(span.end)),
            );
            if !self.can_clip {
                frame.fields.retain(|field| field.name != "clipping");
            }
            if frame.protocol != Protocol::Raw {
                self.last_tag = Some((frame.field("id").cloned(), self.time(span.end)));
            }
            self.frames.push(frame);
        }
        self.steady = period.and_then(|period| Some((self.frames.last()?.clone(), period)));
        self.samples.drain(..spent);
        self.fine.drain(..2 * spent);
        self.first += spent as u64;
        let start = self.time(-DIALOGUE_REACH);
        self.exchanges.retain(|span| span.end > start);
    }

    /// The frames in the first `len` samples, in order.
    fn sight(&mut self, len: usize) -> Vec<Sighting> {
        let span = |span: &Range<Time>| self.position(span.start)..self.position(span.end);
        let exchanges: Vec<_> = self.exchanges.iter().map(span).collect();
        let earlier = self
            .last_tag
            .clone()
            .map(|(id, end)| (id, self.position(end)));
        let mut search = Search {
            samples: &self.samples[..len],
            fine: &self.fine[..2 * len],
            hints: &self.hints,
            last_clock: &mut self.last_clock,
        };
        let mut sightings = search.tags();
        let is_dialogue = |span: &Range<f32>| {
            exchanges
                .iter()
                .any(|said| said.start < span.end && span.start < said.end)
        };
        sightings.retain(|sighting| !is_dialogue(&sighting.span));
        drop_fragments(&mut sightings, earlier.as_ref());

        let widen = |span: &Range<f32>, reach: f32| span.start - reach..span.end + reach;
        let mut explained: Vec<_> = exchanges
            .iter()
            .map(|span| widen(span, DIALOGUE_REACH))
            .collect();
        explained.extend(
            sightings
                .iter()
                .map(|sighting| widen(&sighting.span, TAG_REACH)),
        );
        // A PIT block is found among the bitstreams, so the next one must be looked for at once.
        let earlier_tag = earlier.filter(|(id, _)| id.is_some());
        explained.extend(earlier_tag.map(|(_, end)| widen(&(end..end), TAG_REACH)));
        explained.sort_by(|a, b| a.start.total_cmp(&b.start));
        for gap in gaps(0..len, explained.into_iter()) {
            sightings.extend(search.bitstreams(gap));
        }
        sightings.sort_by(|a, b| a.span.start.total_cmp(&b.span.start));
        sightings
    }
}

/// The seconds between the last two frames, if they are flawless repeats that go beyond `spent`.
fn steady_period(sightings: &[Sighting], spent: usize) -> Option<f64> {
    let [before, last] = sightings.last_chunk()?;
    let (period, len) = (
        last.span.start - before.span.start,
        last.span.end - last.span.start,
    );
    let is_steady = last.frame.wire == before.frame.wire
        && last.frame.field("bit_errors") == Some(&Value::Number(0))
        && last.frame.field("wrapped").is_none()
        && period < 1.1 * len
        && last.span.end > spent as f32;
    is_steady.then_some(f64::from(period) / CARRIER)
}

/// Drops each wrapped frame that is only the beginning or the end of a tag's stay.
fn drop_fragments(sightings: &mut Vec<Sighting>, earlier: Option<&(Option<Value>, f32)>) {
    let is_wrapped = |sighting: &Sighting| sighting.frame.field("wrapped").is_some();
    if !sightings.iter().any(is_wrapped) {
        return;
    }
    let whole = sightings.iter().filter(|sighting| !is_wrapped(sighting));
    let mut stays: Vec<_> = whole
        .map(|whole| (whole.frame.field("id").cloned(), whole.span.end))
        .collect();
    stays.extend(earlier.cloned());
    sightings.retain(|sighting| {
        let is_same = |(id, end): &(Option<Value>, f32)| {
            id.as_ref() == sighting.frame.field("id")
                && (end - sighting.span.end).abs() < 3.0 * TAG_REACH
        };
        !is_wrapped(sighting) || !stays.iter().any(is_same)
    });
}
