//! The host's end of a line: sends a request, knows when its reply is over, and keeps both.

pub mod search;

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use tagwire_core::{CaptureInfo, Chunk, Direction, Frame, LineEvent, Record, Time};
use tagwire_host::Dissector;
use tagwire_host::binary::{Command, Envelope, Mode};
use tagwire_link::{Connection, Port, Settings};
use tagwire_pipeline::live;

/// Why a request cannot be sent, or a search cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The port cannot be used.
    #[error(transparent)]
    Link(#[from] tagwire_link::Error),
    /// A request cannot be built.
    #[error(transparent)]
    Emit(#[from] tagwire_host::EmitError),
    /// The port of this name did not take a whole request.
    #[error("{0} takes no bytes")]
    Stalled(String),
    /// Another host's requests were seen before ours.
    #[error(
        "a host is talking on this line, so nothing was sent: stop it, or listen with `tagwire sniff --tap`"
    )]
    HostPresent,
}

/// A pause that ends a frame, and after which a reader has got over a serial error (manual 3.4).
const BLOCK_DELAY: Duration = Duration::from_millis(170);

/// How soon a signal is noticed.
const TICK: Duration = Duration::from_millis(50);

/// No reply is longer than a list of 255 tags, so more than this is a line that never pauses.
const MAX_REPLY_BYTES: usize = 8192;

/// What a reply looks like.
#[derive(Clone, Copy)]
pub enum Expect {
    /// The frame or frames that answer this command.
    Frames(&'static Command),
    /// A line of text.
    Line,
    /// Whatever comes until the time is up.
    Anything,
}

/// How far a reply has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    Awaited,
    Begun,
    Whole,
}

impl Expect {
    fn progress(self, mut reply: &[u8]) -> Progress {
        match self {
            Expect::Frames(command) => {
                while let Some(frame) = first_frame(reply) {
                    let layout = command.reply_layout(frame.title, frame.data);
                    if !layout.is_some_and(|layout| layout.is_item()) {
                        return Progress::Whole;
                    }
                    reply = &reply[Envelope::size(reply[0]).unwrap_or(reply.len())..];
                }
                match reply.is_empty() {
                    true => Progress::Awaited,
                    false => Progress::Begun,
                }
            }
            Expect::Line if reply.trim_ascii_start().iter().any(|b| b"\r\n".contains(b)) => {
                Progress::Whole
            }
            Expect::Line | Expect::Anything => Progress::Awaited,
        }
    }
}

/// The frame at the start of `bytes`, if it is whole and has the checksum of either mode.
fn first_frame(bytes: &[u8]) -> Option<Envelope<'_>> {
    let frame = bytes.get(..Envelope::size(*bytes.first()?)?)?;
    Envelope::parse(frame).filter(|_| Mode::ALL.iter().any(|mode| mode.accepts(frame)))
}

/// A connection to a reader, which records all that passes.
pub struct Client {
    line: Connection,
    is_interrupted: Box<dyn Fn() -> bool>,
    baud: u32,
    started: Instant,
    info: CaptureInfo,
    records: Vec<Record>,
}

impl Client {
    /// Opens `port`. Any wait ends early once `is_interrupted` returns true.
    pub fn open(
        port: &Port,
        baud: u32,
        is_interrupted: impl Fn() -> bool + 'static,
    ) -> Result<Client, Error> {
        let line = Connection::to_port(port, Settings::at(baud))?;
        let date = SystemTime::UNIX_EPOCH.elapsed().ok();
        Ok(Client {
            line,
            is_interrupted: Box::new(is_interrupted),
            baud,
            started: Instant::now(),
            info: CaptureInfo {
                start_unix_nanos: date.and_then(|date| date.as_nanos().try_into().ok()),
                baud: Some(baud),
                ..CaptureInfo::default()
            },
            records: Vec::new(),
        })
    }

    /// The start time and the first rate, for the recording.
    pub fn info(&self) -> &CaptureInfo {
        &self.info
    }

    /// True once the user has asked for the end.
    pub fn is_interrupted(&self) -> bool {
        (self.is_interrupted)()
    }

    fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    /// Records `event` at the present time.
    pub fn mark(&mut self, event: LineEvent) {
        let record = Record::event(Some(self.now()), Direction::Unknown, event);
        self.records.push(record);
    }

    /// Changes the port's rate, and records the change.
    pub fn set_baud(&mut self, baud: u32) -> Result<(), Error> {
        if std::mem::replace(&mut self.baud, baud) != baud {
            self.line.set_baud(baud)?;
            self.mark(LineEvent::Baud(baud));
        }
        Ok(())
    }

    /// Throws away what came before the port was ours.
    pub fn discard_stale(&mut self) -> Result<(), Error> {
        let started = Instant::now();
        while self.line.read(Time::JITTER)?.is_some() && started.elapsed() < BLOCK_DELAY {}
        Ok(())
    }

    /// Sends `request`, and gives its reply as far as that came in time.
    pub fn ask(
        &mut self,
        request: &[u8],
        expect: Expect,
        timeout: Duration,
    ) -> Result<Vec<u8>, Error> {
        let chunk = Chunk::new(Some(self.now()), Direction::Host, request);
        self.records.push(Record::Chunk(chunk));
        let sent = self.line.write(request)?;
        if sent != request.len() {
            return Err(Error::Stalled(self.line.name().to_string()));
        }
        let on_the_wire = Duration::from_secs(10 * request.len() as u64) / self.baud;
        self.receive(request, expect, timeout.saturating_add(on_the_wire))
    }

    /// Gives what comes unasked within `time`.
    pub fn listen(&mut self, time: Duration) -> Result<Vec<u8>, Error> {
        self.receive(&[], Expect::Anything, time)
    }

    fn receive(
        &mut self,
        request: &[u8],
        expect: Expect,
        timeout: Duration,
    ) -> Result<Vec<u8>, Error> {
        let (mut incoming, mut since) = (Vec::new(), Instant::now());
        loop {
            // Many RS-485 adapters hear themselves.
            let reply = incoming.strip_prefix(request).unwrap_or(&incoming);
            let limit = match expect.progress(reply) {
                _ if incoming.len() > MAX_REPLY_BYTES && !matches!(expect, Expect::Anything) => {
                    Duration::ZERO
                }
                _ if !incoming.is_empty() && request.starts_with(&incoming) => timeout,
                Progress::Awaited => timeout,
                Progress::Begun => BLOCK_DELAY,
                Progress::Whole => Duration::ZERO,
            };
            let left = limit.saturating_sub(since.elapsed());
            // After a pause of our own, what has come meanwhile is not late.
            let may_go_on = !limit.is_zero() && !self.is_interrupted();
            let received = may_go_on.then(|| self.line.read(left.min(TICK)));
            let received = received.transpose()?.flatten();
            if !may_go_on || left.is_zero() && received.is_none() {
                return Ok(reply.to_vec());
            }
            if let Some(received) = received {
                self.record(&received);
                incoming.extend_from_slice(&received.bytes);
                match expect {
                    Expect::Anything if left.is_zero() => return Ok(incoming),
                    Expect::Anything => {}
                    _ => since = received.at,
                }
            }
        }
    }

    fn record(&mut self, received: &tagwire_link::Received) {
        let time = Some(Time::ZERO + received.at.duration_since(self.started));
        let chunk = |bytes: &[u8]| {
            (!bytes.is_empty()).then(|| Record::Chunk(Chunk::new(time, Direction::Reader, bytes)))
        };
        let mut start = 0;
        for (before, fault) in &received.faults {
            self.records.extend(chunk(&received.bytes[start..*before]));
            self.records
                .push(Record::event(time, Direction::Reader, fault.clone()));
            start = *before;
        }
        self.records.extend(chunk(&received.bytes[start..]));
    }

    /// What has been said so far.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// Moves the records to a capture file, which replaces any at `path`.
    pub fn save(&mut self, path: &Path) -> Result<(), live::Error> {
        self.mark(LineEvent::Stopped);
        live::save(path, true, &self.info, self.records.drain(..))
    }

    /// The frames of what has been said so far.
    pub fn frames(&self, options: tagwire_host::Options) -> Vec<Frame> {
        dissect(&self.records, options, Some(self.now()))
    }
}

/// The frames of `records`, after which the line was silent until `end`.
pub fn dissect(
    records: &[Record],
    options: tagwire_host::Options,
    end: Option<Time>,
) -> Vec<Frame> {
    let (mut dissector, mut frames) = (Dissector::new(options), Vec::new());
    let stopped = Record::event(end, Direction::Unknown, LineEvent::Stopped);
    for record in records.iter().chain([&stopped]) {
        dissector.push(record, &mut frames);
    }
    dissector.finish(&mut frames);
    frames
}

#[cfg(test)]
mod tests {
    use tagwire_core::Protocol;

    use super::*;

    #[test]
    fn a_list_is_over_only_with_its_closing_frame() {
        let list = Expect::Frames(Command::named(Protocol::Vegas, "read_all_snr_a").unwrap());
        let reply = [6, 0, 0x78, 0x56, 0x34, 0x12, 0x0E, 4, 0, 0, 0, 4];
        let progress = [0, 3, 7, 11, 12].map(|len| list.progress(&reply[..len]));
        use Progress::*;
        assert_eq!(progress, [Awaited, Begun, Awaited, Begun, Whole]);
        assert_eq!(list.progress(&[4, 0, 0, 0, 5]), Begun);
    }

    #[test]
    fn an_empty_line_is_no_reply() {
        assert_eq!(Expect::Line.progress(b"\r\n+ 04"), Progress::Awaited);
        assert_eq!(Expect::Line.progress(b"\r\n+ 04\n"), Progress::Whole);
    }
}
