//! Drives a reader with a capture's requests.

mod judge;
mod send;

use std::time::{Duration, Instant};

use tagwire_core::{Code, Frame, Role, Time};
use tagwire_host::new_baud;

use crate::console::is_packet;
use crate::has_succeeded;
use crate::play::due::{Due, counts};
use crate::play::line::{SETUP_TIME, SPIN, Stop};
use crate::play::runs::Runs;
use crate::play::timing::{Schedule, span};
use crate::play::{Ending, Speed, Stage};
use crate::reply::Progress;
use crate::script::Step;
use crate::waits::required_pause;

/// Readers answer well within this, if they answer at all.
const REPLY_TIME: Duration = Duration::from_millis(250);
/// How long a frame too many is waited for at the end.
const LAST_LOOK: Duration = Duration::from_millis(50);
/// The reader is given up after this many exchanges in a row without a byte.
const MOST_SILENCES: usize = 3;

pub(super) fn play(stage: &mut Stage) -> Ending {
    let steps = &stage.script.steps;
    let mut host = Host {
        runs: Runs::new(steps, &stage.options.rules),
        skipped: vec![false; steps.len()],
        schedule: Schedule {
            recorded: None,
            live: Instant::now(),
            speed: stage.options.speed,
        },
        at: 0,
        sent_at: Instant::now(),
        free_at: Instant::now(),
        repeating_since: None,
        silences: 0,
        first_difference: None,
        other_tag: None,
        steps,
        stage,
    };
    let ending = host.run().unwrap_or_else(|stop| match stop {
        Stop::Interrupted | Stop::PeerEnded => Ending::Interrupted,
        Stop::Broken(error) => Ending::Broken(format!("at {}: {error}", host.place())),
    });
    host.stage.doubts_tag |= host.first_difference.or(host.other_tag).is_some();
    ending
}

struct Host<'a, 'b> {
    stage: &'b mut Stage<'a>,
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
    silences: usize,
    /// The numbers of the first request whose reply differed, and of the last with another ID.
    first_difference: Option<u64>,
    other_tag: Option<u64>,
}

impl<'a> Host<'a, '_> {
    fn run(&mut self) -> Result<Ending, Stop> {
        let patience = self.stage.options.time_to_open();
        let was_there = self.stage.line.connection.has_peer()?;
        if !self.stage.line.await_peer(Instant::now() + patience)? {
            return Ok(Ending::Abandoned(format!(
                "timed out after {:.1} s waiting for a reader to open {}",
                patience.as_secs_f64(),
                self.stage.line.connection.name()
            )));
        }
        if !was_there {
            self.stage.line.approach(Instant::now() + SETUP_TIME)?;
        }
        self.start_clock()?;
        loop {
            let step = &self.steps[self.at];
            let due = Due::new(step, &self.stage.options.rules);
            let waited = self.await_responses(step, &due)?;
            self.follow_rate(step)?;
            let mut deadline = self.await_turn(step)?;
            let is_repeated = self.judge(step, &due, waited);
            if self.silences >= MOST_SILENCES {
                return Ok(Ending::Abandoned(format!(
                    "gave up at {}: the reader has not answered the last {MOST_SILENCES} requests; \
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
            if let Some(why) = self.objection(&self.steps[next]) {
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
        // A reader that greeted the recorded host is given the time to greet us.
        let is_greeting = |it: &Frame| !is_packet(it) && it.role != Role::Report;
        if self.steps[0].responses.iter().any(is_greeting) {
            self.stage
                .line
                .approach(Instant::now() + self.stage.line.idle_time)?;
        }
        self.stage.line.listen(Instant::now())?;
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
    fn await_responses(&mut self, step: &Step, due: &Due) -> Result<Option<Duration>, Stop> {
        let asked = step
            .request
            .as_ref()
            .map_or(self.schedule.recorded, |it| it.end);
        let recorded = span(asked, due.frames.last().and_then(|it| it.end)).unwrap_or_default();
        let timeout = self.stage.options.timeout();
        let limit = self.sent_at + recorded + timeout;
        let patience = match due.is_awaited() {
            true => limit,
            false if step.request.is_none() => self.sent_at,
            false => self.sent_at + self.time_for_a_surprise(step).max(recorded),
        };
        let line = &mut self.stage.line;
        loop {
            let (own_n, bytes) = (line.own_n(), line.pending().to_vec());
            let heard = line.heard().iter().map(|heard| &heard.frame);
            let heard: Vec<&Frame> = heard.filter(|frame| counts(frame, step)).collect();
            let (until, is_timeout) = match due.progress(&bytes, &heard, own_n) {
                Progress::Complete => {
                    self.free_at = line.last_heard;
                    return Ok(None);
                }
                Progress::Settling(quiet) => {
                    ((line.last_heard + quiet).min(limit + line.idle_time), false)
                }
                Progress::Waiting if heard.is_empty() => (patience, due.is_awaited()),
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
    fn time_for_a_surprise(&self, step: &Step) -> Duration {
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
                .stage
                .line
                .heard()
                .iter()
                .find_map(|it| has_succeeded(&it.frame))
            {
                Some(is_granted) => is_granted.then_some(asked),
                None => step.rate_after,
            },
            None => step.rate_after,
        };
        rate.map_or(Ok(()), |baud| self.stage.line.set_baud(baud))
    }

    /// Waits until just before the next request may go, and says when that is.
    fn await_turn(&mut self, step: &Step) -> Result<Instant, Stop> {
        let Some(next) = self.request(self.at + 1) else {
            // Another capture may follow on this line.
            let end = (Instant::now() + LAST_LOOK).max(self.end_of_rest(step, None));
            return match self.stage.line.approach(end) {
                Ok(()) | Err(Stop::Broken(_)) => Ok(end),
                Err(stop) => Err(stop),
            };
        };
        let ready = self.free_at.max(self.end_of_rest(step, next.time));
        let scheduled = self.schedule.due(next.time);
        let mut deadline = scheduled.map_or(ready, |scheduled| scheduled.max(ready));
        self.stage.line.approach(deadline)?;
        // A frame that began meanwhile is not talked over.
        let limit = deadline + self.stage.options.timeout();
        while self.is_mid_frame() && Instant::now() < limit {
            let quiet = self.stage.line.last_heard + self.stage.line.idle_time;
            let has_more = self.stage.line.listen(quiet)?;
            deadline = deadline.max(Instant::now());
            if !has_more {
                break;
            }
        }
        let hold = scheduled.map_or(Duration::ZERO, |scheduled| deadline - scheduled);
        if hold > SPIN {
            let lateness = &mut self.stage.line.lateness;
            lateness.held_back += 1;
            lateness.longest_hold = lateness.longest_hold.max(hold);
        }
        Ok(deadline)
    }

    fn is_mid_frame(&mut self) -> bool {
        let line = &mut self.stage.line;
        let recorded = self.steps[self.at].responses.iter().flat_map(Frame::bytes);
        let may_go_on = line.last_heard.elapsed() < line.idle_time && !recorded.eq(line.pending());
        may_go_on && (line.heard().last()).is_some_and(|last| last.frame.has(Code::Truncated))
    }

    /// When the wait that the description demands after this exchange is over.
    fn end_of_rest(&mut self, step: &Step, next: Option<Time>) -> Instant {
        let since = self.sent_at.max(self.stage.line.last_heard);
        let live = self.stage.line.heard().iter().map(|heard| &heard.frame);
        let rest = required_pause(step.request.iter().chain(live));
        // A host that was recorded breaking the rule is replayed breaking it.
        let last = step.frames().next_back().and_then(|frame| frame.end);
        let kept = span(last, next).filter(|_| self.schedule.speed != Speed::MAX);
        let kept = kept.filter(|_| required_pause(step.frames()) == rest);
        since + kept.map_or(rest, |kept| kept.min(rest))
    }
}
