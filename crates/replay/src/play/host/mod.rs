//! Drives a reader with a capture's requests.

mod check;
mod late;
mod send;

use std::time::{Duration, Instant};

use tagwire_core::{Code, Frame, Role, Time};
use tagwire_host::new_baud;

use self::late::Overdue;
use crate::console::is_packet;
use crate::has_succeeded;
use crate::play::expected::{ExpectedReply, is_compared};
use crate::play::line::{SETUP_TIME, SPIN, Stop};
use crate::play::runs::Runs;
use crate::play::timing::{Schedule, span};
use crate::play::{Ending, Session, Speed};
use crate::reply::Progress;
use crate::step::Step;
use crate::waits::required_pause;

/// Readers answer well within this, if they answer at all.
const REPLY_TIME: Duration = Duration::from_millis(250);
/// How long a frame too many is waited for at the end.
const FINAL_WAIT: Duration = Duration::from_millis(50);
/// The reader is given up after this many exchanges in a row without a byte.
const MAX_UNANSWERED: usize = 3;

pub(super) fn play(session: &mut Session) -> Ending {
    let steps = &session.playback.steps;
    let mut host = Host {
        runs: Runs::new(steps, &session.options.rules),
        skipped: vec![false; steps.len()],
        schedule: Schedule {
            recorded: None,
            live: Instant::now(),
            speed: session.options.speed,
        },
        at: 0,
        sent_at: Instant::now(),
        free_at: Instant::now(),
        repeating_since: None,
        unanswered: 0,
        overdue: Vec::new(),
        first_difference: None,
        other_tag: None,
        steps,
        session,
    };
    let ending = host.run().unwrap_or_else(|stop| match stop {
        Stop::Interrupted | Stop::PeerEnded => Ending::Interrupted,
        Stop::Broken(error) => Ending::Broken(format!("at {}: {error}", host.place())),
    });
    host.give_up_overdue(host.overdue.len());
    host.session.is_tag_uncertain |= host.first_difference.or(host.other_tag).is_some();
    ending
}

struct Host<'a, 'b> {
    session: &'b mut Session<'a>,
    steps: &'a [Step],
    runs: Runs,
    /// The repeats that the reader has made needless.
    skipped: Vec<bool>,
    schedule: Schedule,
    /// The step whose request was sent last, and when.
    at: usize,
    sent_at: Instant,
    /// When nothing more was due from the reader.
    free_at: Instant,
    repeating_since: Option<Instant>,
    unanswered: usize,
    overdue: Vec<Overdue<'a>>,
    /// The numbers of the first request whose reply differed, and of the last with another ID.
    first_difference: Option<u64>,
    other_tag: Option<u64>,
}

impl<'a> Host<'a, '_> {
    fn run(&mut self) -> Result<Ending, Stop> {
        let open_timeout = self.session.options.time_to_open();
        let was_there = self.session.line.connection.has_peer()?;
        if !self
            .session
            .line
            .await_peer(Instant::now() + open_timeout)?
        {
            return Ok(Ending::Abandoned(format!(
                "timed out after {:.1} s waiting for a reader to open {}",
                open_timeout.as_secs_f64(),
                self.session.line.connection.name()
            )));
        }
        if !was_there {
            self.session
                .line
                .listen_until(Instant::now() + SETUP_TIME)?;
        }
        self.start_clock()?;
        loop {
            let step = &self.steps[self.at];
            let expected = ExpectedReply::new(step, &self.session.options.rules);
            let mut waited = self.await_responses(step, &expected)?;
            while self.take_late_reply(step, &expected)? {
                waited = self.await_responses(step, &expected)?;
            }
            self.follow_rate(step)?;
            let mut deadline = self.await_turn(step)?;
            let is_repeated = self.check_responses(step, &expected, waited);
            if self.unanswered >= MAX_UNANSWERED {
                return Ok(Ending::Abandoned(format!(
                    "gave up at {}: the reader has not answered the last {MAX_UNANSWERED} requests; \
                     check its power, the wiring and the baud rate",
                    self.place()
                )));
            }
            let mut later = (self.at + 1..self.steps.len()).filter(|next| !self.skipped[*next]);
            let next = if is_repeated {
                Some(self.at)
            } else {
                later.next()
            };
            let Some((next, request)) = next.and_then(|it| Some((it, self.request(it)?))) else {
                return Ok(Ending::Finished);
            };
            if let Some(why) = self.refusal_reason(&self.steps[next]) {
                let (n, name) = (request.n, request.name);
                return Ok(Ending::Halted(format!(
                    "stopped before frame {n} {name}, which writes: {why}, so another tag may be selected"
                )));
            }
            if next != self.at + 1 {
                deadline = deadline.max(Instant::now());
                (self.schedule.recorded, self.schedule.live) = (request.time, deadline);
            }
            self.at = next;
            self.send(request, deadline)?;
        }
    }

    fn request(&self, step: usize) -> Option<&'a Frame> {
        self.steps.get(step)?.request.as_ref()
    }

    fn place(&self) -> String {
        let request = self.request(self.at);
        request.map_or("the start".into(), |it| {
            format!("frame {} {}", it.n, it.name)
        })
    }

    /// Starts at the first frame that counts, once what the line held before has been read.
    fn start_clock(&mut self) -> Result<(), Stop> {
        // A reader that sent a banner in the capture is given the time to send it again.
        let is_banner = |it: &Frame| !is_packet(it) && it.role != Role::Report;
        if self.steps[0].responses.iter().any(is_banner) {
            self.session
                .line
                .listen_until(Instant::now() + self.session.line.idle_time)?;
        }
        self.session.line.listen(Instant::now())?;
        let reports = self.steps[0]
            .responses
            .iter()
            .filter(|it| it.role == Role::Report);
        let mut frames = reports.chain(self.steps[1..].iter().flat_map(Step::frames));
        self.schedule.recorded = frames.find_map(|frame| frame.time);
        self.sent_at = Instant::now();
        self.schedule.live = self.sent_at + 2 * SPIN;
        Ok(())
    }

    /// Waits until nothing more is due. If that never was, it says how long it waited.
    fn await_responses(
        &mut self,
        step: &Step,
        expected: &ExpectedReply,
    ) -> Result<Option<Duration>, Stop> {
        let asked = step
            .request
            .as_ref()
            .map_or(self.schedule.recorded, |it| it.end);
        let recorded =
            span(asked, expected.frames.last().and_then(|it| it.end)).unwrap_or_default();
        let timeout = self.session.options.timeout();
        let limit = self.sent_at + recorded + timeout;
        let first_byte_limit = match expected.is_awaited() {
            true => limit,
            false if step.request.is_none() => self.sent_at,
            false => self.sent_at + self.late_reply_timeout(step).max(recorded),
        };
        let line = &mut self.session.line;
        loop {
            let (last_sent_n, bytes) = (line.last_sent_n(), line.pending().to_vec());
            let received = line.frames().iter().map(|received| &received.frame);
            let received: Vec<&Frame> = received.filter(|frame| is_compared(frame, step)).collect();
            let (until, is_timeout) = match expected.progress(&bytes, &received, last_sent_n) {
                Progress::Complete => {
                    self.free_at = line.last_received;
                    return Ok(None);
                }
                Progress::Settling(quiet) => (
                    (line.last_received + quiet).min(limit + line.idle_time),
                    false,
                ),
                Progress::Waiting if received.is_empty() => {
                    (first_byte_limit, expected.is_awaited())
                }
                Progress::Waiting => (limit, true),
            };
            let is_owed = is_timeout && step.cut_at.is_none();
            let has_more = match line.listen(until) {
                // A reader that hangs up after its last reply has done its part.
                Err(Stop::Broken(_)) if !is_owed && self.at + 1 == self.steps.len() => false,
                has_more => has_more?,
            };
            if !has_more || Instant::now() >= limit + line.idle_time {
                self.free_at = until;
                return Ok(is_timeout.then(|| until - self.sent_at));
            }
        }
    }

    /// How long a request that the capture shows no reply to is given for one, at any speed.
    fn late_reply_timeout(&self, step: &Step) -> Duration {
        let Some(request) = &step.request else {
            return Duration::ZERO;
        };
        if matches!(request.role, Role::Aborted | Role::EmptyLine) {
            return Duration::ZERO;
        }
        let next = self.request(self.at + 1).and_then(|next| next.time);
        // Less than the recorded gap, so that the schedule, which does not drift, decides.
        let gap = span(request.end, next).map(|gap| gap.mul_f64(0.9).saturating_sub(SPIN));
        gap.map_or(REPLY_TIME, |gap| gap.min(REPLY_TIME))
    }

    fn follow_rate(&mut self, step: &Step) -> Result<(), Stop> {
        let rate = match step.request.as_ref().and_then(new_baud) {
            Some(asked) => match self
                .session
                .line
                .frames()
                .iter()
                .find_map(|it| has_succeeded(&it.frame))
            {
                Some(is_accepted) => is_accepted.then_some(asked),
                None => step.rate_after,
            },
            None => step.rate_after,
        };
        rate.map_or(Ok(()), |baud| self.session.line.set_baud(baud))
    }

    /// Waits until just before the next request may go, and says when that is.
    fn await_turn(&mut self, step: &Step) -> Result<Instant, Stop> {
        let Some(next) = self.request(self.at + 1) else {
            // Another capture may follow on this line.
            let end = (Instant::now() + FINAL_WAIT).max(self.end_of_pause(step, None));
            return match self.session.line.listen_until(end) {
                Ok(()) | Err(Stop::Broken(_)) => Ok(end),
                Err(stop) => Err(stop),
            };
        };
        let ready = self.free_at.max(self.end_of_pause(step, next.time));
        let scheduled = self.schedule.due(next.time);
        let mut deadline = scheduled.map_or(ready, |scheduled| scheduled.max(ready));
        self.session.line.listen_until(deadline)?;
        // A frame that began meanwhile is not talked over.
        let limit = deadline + self.session.options.timeout();
        while self.is_mid_frame() && Instant::now() < limit {
            let quiet = self.session.line.last_received + self.session.line.idle_time;
            let has_more = self.session.line.listen(quiet)?;
            deadline = deadline.max(Instant::now());
            if !has_more {
                break;
            }
        }
        let hold = scheduled.map_or(Duration::ZERO, |scheduled| deadline - scheduled);
        if hold > SPIN {
            let lateness = &mut self.session.line.lateness;
            lateness.held_back += 1;
            lateness.longest_hold = lateness.longest_hold.max(hold);
        }
        Ok(deadline)
    }

    fn is_mid_frame(&mut self) -> bool {
        let line = &mut self.session.line;
        let recorded = self.steps[self.at].responses.iter().flat_map(Frame::bytes);
        let may_go_on =
            line.last_received.elapsed() < line.idle_time && !recorded.eq(line.pending());
        may_go_on && (line.frames().last()).is_some_and(|last| last.frame.has(Code::Truncated))
    }

    /// When the wait that the description demands after this exchange is over.
    fn end_of_pause(&mut self, step: &Step, next: Option<Time>) -> Instant {
        let since = self.sent_at.max(self.session.line.last_received);
        let live = self
            .session
            .line
            .frames()
            .iter()
            .map(|received| &received.frame);
        let rest = required_pause(step.request.iter().chain(live));
        // A host that was recorded breaking the rule is replayed breaking it.
        let last = step.frames().next_back().and_then(|frame| frame.end);
        let kept = span(last, next).filter(|_| self.schedule.speed != Speed::MAX);
        let kept = kept.filter(|_| required_pause(step.frames()) == rest);
        since + kept.map_or(rest, |kept| kept.min(rest))
    }
}
