//! Groups frames into exchanges, so that a cut keeps all of one or none of it.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use tagwire_core::{Code, Exchange, Frame, Sender, Time};

use super::events::Placed;

/// An exchange with more frames is a stream of readings, whose later frames are picked singly.
/// A reader that echoes each key of a long line still fits.
const MAX_EXCHANGE: usize = 256;

/// How many frames wait for a later one of their exchange to be wanted.
const HELD: usize = 2 * MAX_EXCHANGE;

/// A frame, and the line events that go with it.
pub(super) struct Entry {
    pub(super) frame: Frame,
    pub(super) events: Vec<Placed>,
}

#[allow(clippy::large_enum_variant)] // Made and used at once, never stored.
pub(super) enum Verdict {
    /// A single reading comes with its `request`, if that was dropped.
    Keep {
        request: Option<Box<Entry>>,
        entry: Entry,
    },
    Drop(Vec<Placed>),
}

/// The latest exchange that the host began.
struct Open {
    /// The number of its first frame.
    id: u64,
    /// Its last request.
    last: Exchange,
    len: usize,
    end: Option<Time>,
    /// True if the reader owes no reply, and may yet give one, as in permanent reading.
    may_reply_late: bool,
    /// The exchange before, if this one cannot be understood without it.
    cause: Option<u64>,
}

impl Open {
    fn new(request: &Frame, before: Option<&Open>) -> Open {
        use Code::{BlockDelay, FftWait, OutOfTurn, ResetDuringRead};
        let is_too_soon = [BlockDelay, FftWait, OutOfTurn, ResetDuringRead]
            .iter()
            .any(|&code| request.has(code));
        Open {
            id: request.n,
            last: Exchange::new(request),
            len: 1,
            end: request.end,
            may_reply_late: !request.has(Code::NoReply) && !request.is_damaged(),
            cause: before
                .filter(|before| is_too_soon || before.may_reply_late)
                .map(|before| before.id),
        }
    }
}

pub(super) struct Exchanges {
    longest_pause: Duration,
    held: VecDeque<(u64, Entry)>,
    wanted: BTreeSet<u64>,
    open: Option<Open>,
    dropped_request: Option<Frame>,
    /// How many exchanges are kept on each side of a wanted one.
    context: usize,
    /// The latest exchange and its context.
    recent: VecDeque<u64>,
    /// How many more exchanges are the context of the last wanted one.
    context_left: usize,
}

impl Exchanges {
    pub(super) fn new(longest_pause: Duration, context: usize) -> Exchanges {
        Exchanges {
            longest_pause,
            held: VecDeque::new(),
            wanted: BTreeSet::new(),
            open: None,
            dropped_request: None,
            context,
            recent: VecDeque::new(),
            context_left: 0,
        }
    }

    /// Takes the next frame.
    pub(super) fn push(&mut self, entry: Entry, is_wanted: bool) {
        let exchange = self.exchange_of(&entry.frame);
        if exchange == entry.frame.n {
            self.begin(exchange);
        }
        if is_wanted {
            let open = self.open.as_ref().filter(|open| open.id == exchange);
            self.wanted.extend(open.and_then(|open| open.cause));
            self.wanted.insert(exchange);
            // Those before the latest need not be marked again.
            let before = self.recent.len().saturating_sub(1);
            self.wanted.extend(self.recent.drain(..before));
            self.context_left = self.context;
        }
        self.held.push_back((exchange, entry));
    }

    fn begin(&mut self, exchange: u64) {
        self.recent.push_back(exchange);
        if self.recent.len() - 1 > self.context {
            self.recent.pop_front();
        }
        if let Some(left) = self.context_left.checked_sub(1) {
            self.context_left = left;
            self.wanted.insert(exchange);
        }
    }

    /// Judges the oldest frame, once no later one can make it wanted.
    pub(super) fn pop_settled(&mut self) -> Option<Verdict> {
        let (oldest, _) = self.held.front()?;
        let may_be_context = self.context > 0
            && self.recent.front().is_some_and(|it| it <= oldest)
            && !self.wanted.contains(oldest);
        (self.held.len() > HELD && !may_be_context).then(|| self.pop())?
    }

    /// Judges the oldest frame.
    pub(super) fn pop(&mut self) -> Option<Verdict> {
        let (exchange, Entry { frame, events }) = self.held.pop_front()?;
        let is_stale = |oldest: &u64| oldest + 4 * HELD as u64 <= frame.n;
        while self.wanted.first().is_some_and(is_stale) {
            self.wanted.pop_first();
        }
        if !self.wanted.contains(&exchange) {
            if frame.is_hosts_turn() {
                self.dropped_request = Some(frame);
            }
            return Some(Verdict::Drop(events));
        }
        let request = self
            .dropped_request
            .take_if(|request| frame.request == Some(request.n));
        let without_events = |frame| {
            Box::new(Entry {
                frame,
                events: Vec::new(),
            })
        };
        Some(Verdict::Keep {
            request: request.map(without_events),
            entry: Entry { frame, events },
        })
    }

    /// Echoes, prompts, damage and line events have no `request`, and go with the exchange that
    /// they fall in.
    fn exchange_of(&mut self, frame: &Frame) -> u64 {
        let has_id = frame.field("id").is_some();
        if frame.from == Sender::Host && !frame.bytes().is_empty() {
            self.open = Some(Open::new(frame, self.open.as_ref()));
            return frame.n;
        }
        let Some(open) = &mut self.open else {
            return frame.n;
        };
        if let Some(earlier) = frame.request.filter(|_| !open.last.is_answered_by(frame)) {
            return self.reopen(earlier, frame.n).unwrap_or(frame.n);
        }
        let is_first_reply = frame.request.is_some() && (open.may_reply_late || open.len == 1);
        open.may_reply_late &= frame.from != Sender::Reader;
        let pause = frame.time.zip(open.end).map(|(time, end)| time.since(end));
        let is_late = pause.is_some_and(|pause| pause > self.longest_pause) && !is_first_reply;
        let is_unsolicited = has_id && frame.request.is_none() && open.len > 1;
        if is_late || is_unsolicited || open.len >= MAX_EXCHANGE {
            return frame.n;
        }
        open.len += 1;
        open.end = frame.end.or(open.end);
        open.id
    }

    /// Frame `reply` answers a request before the last, so all between them is one exchange.
    fn reopen(&mut self, request: u64, reply: u64) -> Option<u64> {
        let start = self
            .held
            .iter()
            .rposition(|(_, entry)| entry.frame.n == request)?;
        let exchange = self.held[start].0;
        if reply.saturating_sub(exchange) < MAX_EXCHANGE as u64 {
            for (own, _) in self.held.range_mut(start..) {
                if self.wanted.contains(own) {
                    self.wanted.insert(exchange);
                }
                *own = exchange;
            }
            self.open.as_mut()?.id = exchange;
        }
        Some(exchange)
    }
}
