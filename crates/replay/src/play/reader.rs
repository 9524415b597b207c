//! Stands in for a reader: waits for each recorded request, and answers as recorded.

use std::time::{Duration, Instant};

use tagwire_core::{Code, Frame, Protocol, Time};
use tagwire_host::{ORPHAN, scotty};

use super::due::SILENCE;
use super::line::{SETUP_TIME, SPIN, Stop};
use super::place::Place;
use super::timing::{Schedule, parts, span};
use super::{Ending, Stage};
use crate::entry::Entry;
use crate::kind;
use crate::script::Step;

/// The first frame waits at most this long, since a capture may be cut from the middle of a day.
const LONGEST_LEAD: Duration = Duration::from_secs(2);
/// How much longer than recorded a request that the host may leave out is waited for.
const GRACE: Duration = Duration::from_secs(1);
/// How much longer than the recorded pause a host may keep its port closed, unless a timeout is given.
const TIME_TO_REOPEN: Duration = Duration::from_secs(3);
/// How long a host that polls on is answered after the end, under loose matching.
const LONGEST_ENCORE: Duration = Duration::from_secs(2);

pub(super) fn play(stage: &mut Stage) -> Ending {
    let steps = &stage.script.steps;
    let mut reader = Reader {
        place: Place::new(steps, &stage.options.rules),
        last_played: 0,
        unsent: &steps[0].responses,
        echoed: 0,
        steps,
        stage,
    };
    let outcome = reader.run();
    let differences = reader.place.give_up();
    reader.stage.differ(differences);
    let awaited = reader.awaited();
    match (outcome, awaited) {
        (Ok(Some(why)), _) => Ending::Abandoned(why),
        (Err(Stop::Interrupted), _) => Ending::Interrupted,
        (_, None) => Ending::Finished,
        (Ok(None), Some(awaited)) => Ending::Abandoned(format!(
            "timed out after {:.1} s waiting for {awaited}",
            reader.patience().as_secs_f64()
        )),
        (Err(Stop::PeerEnded), Some(awaited)) => Ending::Abandoned(format!(
            "the host ended or closed its port while tagwire was waiting for {awaited}"
        )),
        (Err(Stop::Broken(error)), Some(awaited)) => {
            Ending::Abandoned(format!("while waiting for {awaited}: {error}"))
        }
    }
}

struct Reader<'a, 'b> {
    stage: &'b mut Stage<'a>,
    steps: &'a [Step],
    place: Place<'a>,
    last_played: usize,
    /// What is left of the step that is being played.
    unsent: &'a [Frame],
    /// How many characters of the request that is being typed have been echoed.
    echoed: usize,
}

impl<'a> Reader<'a, '_> {
    /// Plays until the host is done or silent. A text says why it could not.
    fn run(&mut self) -> Result<Option<String>, Stop> {
        let patience = self.stage.options.time_to_open();

        if !self.stage.line.await_peer(Instant::now() + patience)? {
            return Ok(Some(format!(
                "timed out after {:.1} s waiting for a host to open {}{}",
                patience.as_secs_f64(),
                self.stage.line.connection.name(),
                self.awaited()
                    .map_or(String::new(), |it| format!(", and then for {it}"))
            )));
        }
        let first = self.steps[0].responses.first().and_then(|frame| frame.time);
        let speed = self.stage.options.speed;
        let lead = speed.scale(span(Some(Time::ZERO), first).unwrap_or_default());
        let start = Instant::now() + lead.clamp(SETUP_TIME, LONGEST_LEAD);
        let mut is_host_there = self.respond(0, first, start)?;
        let mut deadline = Instant::now() + self.patience();
        while is_host_there && (self.place.next < self.steps.len() || self.may_go_on()) {
            let is_encore = self.place.next == self.steps.len();
            let until = match is_encore {
                true => deadline.min(Instant::now() + self.patience()),
                false => deadline,
            };
            let absence = self.recorded_gap() + TIME_TO_REOPEN;
            let is_default = self.stage.options.timeout.is_none();
            self.stage.line.longest_absence = is_default.then_some(absence);
            let Some(request) = self.next_request(until)? else {
                break;
            };
            let before = self.place.next;
            if is_encore && !self.is_repeat(&request) {
                break;
            }
            is_host_there = self.answer(&request)?;
            if self.place.next == self.steps.len() && !is_encore {
                deadline = Instant::now() + LONGEST_ENCORE;
            } else if self.place.next > before {
                deadline = Instant::now() + self.patience();
            } else if Instant::now() > deadline {
                break;
            }
        }
        self.await_reading()
    }

    fn may_go_on(&self) -> bool {
        self.stage.options.rules.is_loose() && self.steps.len() > 1
    }

    fn is_repeat(&self, request: &Frame) -> bool {
        let rules = &self.stage.options.rules;
        let step = self.place.repeatable(request.node);
        let recorded = step.and_then(|step| self.steps[step].request.as_ref());
        recorded.is_some_and(|it| Entry::new(it, rules).matches(&Entry::new(request, rules)))
    }

    /// What the host has yet to do, if anything.
    fn awaited(&self) -> Option<String> {
        let unsent = self.unsent.iter().find(|frame| self.is_needed(frame));
        let unsent = unsent.map(|it| format!("the host to take frame {} {}", it.n, it.name));
        unsent.or_else(|| {
            let request = self.place.awaited()?;
            let (n, name, fields) = (request.n, &request.name, request.spelled_fields());
            Some(format!("the request of frame {n}: {name}{fields}"))
        })
    }

    /// How long the next request is waited for: as long as it took, and the timeout on top.
    fn patience(&self) -> Duration {
        match self.place.is_satisfied() {
            false => self.recorded_gap() + self.stage.options.timeout(),
            true => self.recorded_gap() + GRACE,
        }
    }

    /// How long the next request took to come. A host keeps its own pace at any speed.
    fn recorded_gap(&self) -> Duration {
        let next = self.place.next.min(self.steps.len() - 1).max(1);
        let before = self.steps[next - 1].frames().next_back();
        let request = self.steps.get(next).and_then(|step| step.request.as_ref());
        let gap = span(before.and_then(|it| it.end), request.and_then(|it| it.end));
        let gap = gap.unwrap_or_default();
        gap.max(self.stage.options.speed.scale(gap))
    }

    /// The next whole request, or damaged bytes after which the host has paused.
    fn next_request(&mut self, deadline: Instant) -> Result<Option<Frame>, Stop> {
        let expected = self
            .steps
            .get(self.place.next)
            .and_then(|it| it.request.as_ref());
        let recorded = expected.map_or(&[][..], Frame::bytes);
        loop {
            let line = &mut self.stage.line;
            if expected.is_some_and(|it| it.protocol == Protocol::Scotty) {
                line.take(usize::from(line.pending().starts_with(b"\n")));
            }
            let pending = line.pending();
            // Damaged bytes may be the start of sound ones, but for a protocol that is unknown.
            let stands_alone = |it: &&Frame| !it.has(Code::Truncated) || pending == recorded;
            if let Some(request) = expected.filter(stands_alone)
                && pending.starts_with(recorded)
                && self.is_whole_as_recorded(request)
            {
                self.stage.line.take(recorded.len());
                return Ok(Some(request.clone()));
            }
            let line = &mut self.stage.line;
            let is_on_its_way = recorded.starts_with(line.pending());
            let quiet = line.last_heard + SILENCE;
            let heard = line.heard();
            let (first, is_followed) = (heard.first().cloned(), heard.len() > 1);
            let mut until = deadline;
            if let Some(first) = first {
                let is_typed = first.frame.protocol == Protocol::Scotty;
                let may_grow = match is_typed {
                    true => first.frame.has(Code::Truncated),
                    false => first.frame.is_damaged(),
                };
                let is_patient = is_typed || is_on_its_way;
                let waits = may_grow && !is_followed && (is_patient || Instant::now() < quiet);
                if !waits || Instant::now() >= deadline {
                    self.echo_typing()?;
                    self.stage.line.take_through(&first);
                    if self.is_own_echo(&first.frame) {
                        continue;
                    }
                    return Ok(Some(first.frame));
                }
                until = if is_patient {
                    deadline
                } else {
                    quiet.min(deadline)
                };
                self.echo_typing()?;
            }
            if !self.stage.line.listen(until)? && self.stage.line.heard().is_empty() {
                return Ok(None);
            }
        }
    }

    /// Whether recorded bytes that the host has sent are no mere beginning of something else.
    fn is_whole_as_recorded(&mut self, request: &Frame) -> bool {
        let is_open = request.is_damaged() && request.protocol != Protocol::Unknown;
        let first = is_open.then(|| self.stage.line.heard().first()).flatten();
        first.is_none_or(|first| first.frame.is_damaged())
    }

    /// An RS-485 adapter hears what it sends.
    fn is_own_echo(&self, frame: &Frame) -> bool {
        let mut sent = self.steps[self.last_played].responses.iter();
        sent.any(|it| it.bytes() == frame.bytes() && it.name != tagwire_host::ECHO)
            && kind::is_binary(frame)
    }

    /// In human mode the host waits for each character's echo (Scotty manual 1.1.1).
    fn echo_typing(&mut self) -> Result<(), Stop> {
        let repeated = self.place.repeatable(None);
        let steps = [Some(self.place.next), repeated].into_iter().flatten();
        let mut steps = steps.filter_map(|step| self.steps.get(step));
        let Some((request, echo)) = steps.find_map(|it| it.request.as_ref().zip(it.echo())) else {
            return Ok(());
        };
        let line = &mut self.stage.line;
        let typed = line
            .pending()
            .iter()
            .take_while(|it| !b"\r\n@\x1B".contains(it));
        let typed: Vec<u8> = typed.copied().collect();
        // The recorded echo may show that the reader misheard.
        let is_as_recorded = request.bytes().starts_with(&typed) && echo.blanks.is_empty();
        let recorded = echo
            .bytes()
            .get(..typed.len())
            .filter(|it| !it.contains(&b'\r'));
        let said = recorded.filter(|_| is_as_recorded).unwrap_or(&typed);
        if let Some(new) = said.get(self.echoed..).filter(|new| !new.is_empty()) {
            line.send_at(Instant::now(), new)?;
            self.echoed = said.len();
        }
        Ok(())
    }

    /// Answers `request` if the script has it here, and says whether the host stayed for that.
    fn answer(&mut self, request: &Frame) -> Result<bool, Stop> {
        let rules = &self.stage.options.rules;
        self.stage.transcript.push_live(request, rules);
        let Some(step) = self.place.find(Entry::new(request, rules), request.node) else {
            if self.place.strays() == 1 {
                let fields = Entry::new(request, rules).spelled_fields();
                (self.stage.line.supervisor).unexpected(&format!("{}{fields}", request.name));
            }
            self.echoed = 0;
            return Ok(true);
        };
        let differences = self.place.arrive(step);
        self.stage.differ(differences);
        let asked = self.steps[step].request.as_ref().and_then(|it| it.end);
        self.respond(step, asked, self.stage.line.last_heard)
    }

    /// Sends the responses of a step, on a clock that shows `recorded` at `live`.
    fn respond(
        &mut self,
        index: usize,
        recorded: Option<Time>,
        live: Instant,
    ) -> Result<bool, Stop> {
        let (step, speed) = (&self.steps[index], self.stage.options.speed);
        let schedule = Schedule {
            recorded,
            live,
            speed,
        };
        let was_echoed = std::mem::take(&mut self.echoed) > 0;
        self.last_played = index;
        for (position, frame) in step.responses.iter().enumerate() {
            if index == 0 && self.is_left_over(frame) {
                continue;
            }
            self.unsent = &step.responses[position..];
            let mut parts = parts(frame, speed);
            let mut start = frame.time;
            if kind::is_typing_echo(frame) && was_echoed {
                let text = frame.bytes().iter().take_while(|it| !b"\r\n".contains(it));
                let ending = &frame.bytes()[text.count()..];
                (parts, start) = (vec![(Duration::ZERO, ending)], frame.end);
            }
            let mut due = schedule.due(start).unwrap_or(live);
            if frame.request.is_none() || kind::is_spontaneous(frame) {
                due = self.await_unless_asked(due)?;
            }
            self.stage.line.approach(due)?;
            if self.is_needed(frame) && !self.stage.line.connection.has_peer()? {
                let limit = Instant::now() + self.stage.options.timeout();
                if !self.stage.line.await_peer(limit)? {
                    return Ok(false);
                }
                due = Instant::now();
            }
            for (offset, bytes) in parts {
                self.stage.line.send_at(due + offset, bytes)?;
                self.unsent = &step.responses[position + 1..];
            }
            (self.stage.transcript).push_live(frame, &self.stage.options.rules);
        }
        self.unsent = &[];
        if let Some(baud) = step.rate_after {
            self.stage.line.set_baud(baud)?;
        }
        Ok(true)
    }

    /// Waits until just before `due`. A host that is ahead of the capture is not kept waiting for
    /// its reply, so what came unasked before that reply is then due at once.
    fn await_unless_asked(&mut self, due: Instant) -> Result<Instant, Stop> {
        let line = &mut self.stage.line;
        while due.saturating_duration_since(Instant::now()) > SPIN {
            if self.place.next < self.steps.len() && !line.heard().is_empty() {
                return Ok(Instant::now());
            }
            line.listen(due - SPIN)?;
        }
        Ok(due)
    }

    /// Whether a frame before the first request answers one from before the capture.
    fn is_left_over(&self, frame: &Frame) -> bool {
        let is_banner = frame.protocol == Protocol::Scotty && frame.status.is_none();
        let is_stray = [ORPHAN, Frame::UNFRAMED].contains(&frame.name) && !is_banner;
        let is_stray = is_stray && frame.protocol != Protocol::Unknown;
        self.steps.len() > 1 && (is_stray || frame.name == tagwire_host::ECHO)
    }

    /// Whether a host that leaves before `frame` has left too soon.
    fn is_needed(&self, frame: &Frame) -> bool {
        match kind::is_spontaneous(frame) {
            true => !frame.is_damaged() && !self.stage.options.rules.is_loose(),
            false => frame.request.is_some() && frame.name != scotty::PROMPT,
        }
    }

    /// Waits until the host has read all that was sent, since closing a pty would discard it.
    fn await_reading(&mut self) -> Result<Option<String>, Stop> {
        let (timeout, line) = (self.stage.options.timeout(), &mut self.stage.line);
        let deadline = Instant::now() + timeout;
        while !line.connection.drain(Duration::ZERO)? {
            if Instant::now() >= deadline {
                let played = self.steps[..=self.last_played].iter();
                let last = played.flat_map(|step| &step.responses).next_back();
                return Ok(last.map(|last| {
                    let (seconds, n, name) = (timeout.as_secs_f64(), last.n, last.name);
                    format!("timed out after {seconds:.1} s waiting for the host to read frame {n} {name}")
                }));
            }
            line.listen(Instant::now() + Duration::from_millis(2))?;
        }
        Ok(None)
    }
}
