//! Finds the readers on a line, with requests that only read.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use tagwire_core::{Chunk, Direction, Frame, Protocol, Record, Sender};
use tagwire_host::EmitError;
use tagwire_host::binary::{BAUD_RATES, Command, Envelope, Mode, code};

use super::{BLOCK_DELAY, Client, Error, Expect, dissect, first_frame};

/// Every reader has this rate after power-up, and all but rmxx1 have no other.
pub const DEFAULT_BAUD: u32 = 9600;

/// The addresses that are tried first, and the only ones at a rate that is just a guess.
const LOW_NODES: RangeInclusive<u8> = 1..=32;
const HIGH_NODES: RangeInclusive<u8> = 33..=255;

/// How long the line is listened to before a byte is sent.
const LISTEN_TIME: Duration = Duration::from_millis(300);

/// How long a reader may take, where there is reason to expect one.
const REPLY_TIMEOUT: Duration = Duration::from_millis(300);

/// How often a reader that has shown itself is asked before its silence counts.
const TRIES: usize = 3;

/// What is known of one reader.
#[derive(Clone, Debug, Default)]
pub struct Reader {
    /// Its RS-485 address.
    pub node: Option<u8>,
    /// `None` if the reader did not say enough to tell.
    pub protocol: Option<Protocol>,
    /// Its firmware version.
    pub version: Option<String>,
    /// Its firmware's date.
    pub date: Option<String>,
    /// Its serial number.
    pub serial: Option<String>,
    /// Only long-range readers can tell.
    pub antenna: Option<Antenna>,
    /// Why it tells no more.
    pub fault: Option<Fault>,
}

tagwire_core::named_enum! {
    /// What a reader says of its antenna.
    Antenna {
        /// It is not overloaded.
        Ok = "ok",
        /// It is broken or badly detuned.
        Overloaded = "overloaded",
    }
}

tagwire_core::named_enum! {
    /// Why a reader that is there tells no more.
    Fault {
        /// It refuses every command of operating mode.
        KeyInit = "keyinit_mode",
        /// It refuses valid requests.
        Rejecting = "rejects_requests",
        /// Its replies are damaged, or stopped coming.
        Garbled = "garbled_replies",
    }
}

/// Where to look.
pub struct Scope {
    /// The only protocol to try, if the user named one.
    pub protocol: Option<Protocol>,
    /// The rates to try, the likeliest first.
    pub rates: Vec<u32>,
    /// The addresses to try, if the user named them; 0 is a reader without one.
    pub nodes: Vec<u8>,
    /// How long each address has to begin its reply.
    pub timeout: Duration,
}

impl Scope {
    /// The rates that a reader of `protocol`, or of any, can have.
    pub fn rates_of(protocol: Option<Protocol>) -> Vec<u32> {
        match protocol {
            None | Some(Protocol::Rmxx1) => BAUD_RATES[1..].to_vec(),
            _ => vec![DEFAULT_BAUD],
        }
    }

    fn allows(&self, protocol: Protocol) -> bool {
        self.protocol.is_none_or(|given| given == protocol)
    }
}

/// What a search came to.
#[derive(Default)]
pub struct SearchResult {
    /// The rate that was tried last, at which any readers were found.
    pub baud: u32,
    /// The readers found, by address.
    pub readers: Vec<Reader>,
    /// Whether bytes came that made no sense at any rate.
    pub received_garbage: bool,
    /// Whether requests came back as they were sent.
    pub received_echo: bool,
}

/// A search in progress.
pub struct Search<'a> {
    note: &'a mut dyn FnMut(String),
    client: &'a mut Client,
    scope: &'a Scope,
    result: SearchResult,
    /// The addresses that have shown a sign of life, and whether that was a valid frame.
    responders: BTreeMap<u8, bool>,
}

impl<'a> Search<'a> {
    /// Searches `scope`. `note` is told of each slow step.
    pub fn run(
        client: &'a mut Client,
        scope: &'a Scope,
        note: &'a mut dyn FnMut(String),
    ) -> Result<SearchResult, Error> {
        let mut search = Search {
            note,
            client,
            scope,
            result: SearchResult::default(),
            responders: BTreeMap::new(),
        };
        search.result.baud = scope.rates[0];
        search.listen()?;
        for &baud in &scope.rates {
            if search.is_over() {
                break;
            }
            search.try_rate(baud)?;
        }
        let may_be_bus = scope.nodes.is_empty() && scope.allows(Protocol::Rmxx1);
        if !search.is_over() && may_be_bus && !search.result.received_garbage {
            search.set_baud(scope.rates[0])?;
            search.scan(HIGH_NODES)?;
        }
        search.result.readers.sort_by_key(|reader| reader.node);
        Ok(search.result)
    }

    fn is_over(&self) -> bool {
        !self.result.readers.is_empty() || self.client.is_interrupted()
    }

    fn set_baud(&mut self, baud: u32) -> Result<(), Error> {
        self.result.baud = baud;
        self.client.set_baud(baud)
    }

    /// Finds a reader that talks unasked, and keeps off a line that has a host.
    fn listen(&mut self) -> Result<(), Error> {
        self.client.discard_stale()?;
        let bytes = self.client.listen(LISTEN_TIME)?;
        let records = [Record::Chunk(Chunk::new(None, Direction::Unknown, &bytes))];
        let frames = dissect(&records, tagwire_host::Options::default(), None);
        let mut valid = frames.iter().filter(|frame| !frame.is_damaged());
        let is_request = |frame: &Frame| {
            let mut commands = tagwire_host::catalogue(frame.protocol).into_iter();
            frame.from == Sender::Host && commands.any(|command| command.name == frame.name)
        };
        if valid.clone().any(is_request) {
            return Err(Error::HostPresent);
        }
        if valid.any(|frame| frame.protocol == Protocol::Rdm630) {
            self.result.readers.push(Reader {
                protocol: Some(Protocol::Rdm630),
                ..Reader::default()
            });
        }
        Ok(())
    }

    fn try_rate(&mut self, baud: u32) -> Result<(), Error> {
        let scope = self.scope;
        self.set_baud(baud)?;
        let mut is_garbled = false;
        if scope.nodes.is_empty() || scope.nodes.contains(&0) {
            if scope.protocol != Some(Protocol::Scotty) {
                is_garbled = self.try_unaddressed()?;
            }
            if !self.is_over() && scope.allows(Protocol::Scotty) && baud == scope.rates[0] {
                self.try_scotty()?;
            }
        }
        if !scope.nodes.is_empty() {
            return self.scan(scope.nodes.iter().copied().filter(|node| *node != 0));
        }
        if self.is_over() || !scope.allows(Protocol::Rmxx1) {
            return Ok(());
        }
        // A reader without an address answers whatever it hears, even at the wrong rate.
        if !is_garbled {
            self.scan(LOW_NODES)?;
        }
        if !self.result.readers.is_empty() {
            self.scan(HIGH_NODES)?;
        }
        Ok(())
    }

    /// Looks for a binary reader without an address, and says whether garbage came instead.
    fn try_unaddressed(&mut self) -> Result<bool, Error> {
        let reply_timeout = REPLY_TIMEOUT.max(self.scope.timeout);
        let mut reply = self.ask("get_version", None, reply_timeout)?;
        if reply.is_empty() {
            // A host that died may have left the reader in permanent reading.
            reply = self.ask("stop_cmd", None, reply_timeout)?;
        } else if first_frame(&reply).is_none() {
            reply = self.ask("get_version", None, reply_timeout)?;
        }
        match first_frame(&reply) {
            Some(_) => self.examine(None)?,
            None => self.result.received_garbage |= !reply.is_empty(),
        }
        Ok(!reply.is_empty())
    }

    fn try_scotty(&mut self) -> Result<(), Error> {
        let reply_timeout = REPLY_TIMEOUT.max(self.scope.timeout);
        let ask = |client: &mut Client, line: &[u8]| -> Result<String, Error> {
            let reply = client.ask(line, Expect::Line, reply_timeout)?;
            let text = String::from_utf8_lossy(&reply);
            Ok(text.trim_start_matches('>').trim().to_owned())
        };
        // The first try may meet the end of a command that the reader was still running.
        for _ in 0..2 {
            match ask(self.client, b"@st 4711\r")?.as_str() {
                "4711" => {
                    let version = ask(self.client, b"@sv\r")?;
                    self.result.readers.push(Reader {
                        protocol: Some(Protocol::Scotty),
                        version: Some(version).filter(|version| !version.is_empty()),
                        ..Reader::default()
                    });
                    break;
                }
                "" => break,
                _ => drop(self.client.listen(BLOCK_DELAY)?),
            }
        }
        Ok(())
    }

    /// Calls each address briefly, then examines those from which anything came.
    fn scan(&mut self, nodes: impl Iterator<Item = u8> + Clone) -> Result<(), Error> {
        let (Some(first), Some(last)) = (nodes.clone().min(), nodes.clone().max()) else {
            return Ok(());
        };
        let baud = self.result.baud;
        (self.note)(format!(
            "trying RS-485 addresses {first} to {last} at {baud} baud"
        ));
        for node in nodes {
            if self.client.is_interrupted() {
                break;
            }
            let reply = self.ask("get_version", Some(node), self.scope.timeout)?;
            self.note_responders(&reply, Some(node));
        }
        let late = self.client.listen(REPLY_TIMEOUT.max(self.scope.timeout))?;
        self.note_responders(&late, None);
        let responders = std::mem::take(&mut self.responders);
        // Garbage from every other address is noise on the line, and no sign of so many readers.
        let is_noise = responders.values().filter(|is_valid| !**is_valid).count() > 8;
        self.result.received_garbage |= responders.values().any(|is_valid| !is_valid);
        for (node, is_valid) in responders {
            let is_known = |reader: &Reader| reader.node == Some(node);
            if (is_valid || !is_noise) && !self.result.readers.iter().any(is_known) {
                self.examine(Some(node))?;
            }
        }
        Ok(())
    }

    /// A slow reader's reply comes in a later address's turn, but names its own.
    fn note_responders(&mut self, mut reply: &[u8], called: Option<u8>) {
        while let Some(frame) = first_frame(reply) {
            self.responders.extend(frame.node.map(|node| (node, true)));
            reply = &reply[Envelope::size(reply[0]).unwrap_or(reply.len())..];
        }
        if let Some(node) = called.filter(|_| !reply.is_empty()) {
            self.responders.entry(node).or_insert(false);
        }
    }

    /// Asks a reader what it is. One that stays silent was never there.
    fn examine(&mut self, node: Option<u8>) -> Result<(), Error> {
        let mut reader = Reader {
            node,
            protocol: self.scope.protocol.or(node.map(|_| Protocol::Rmxx1)),
            ..Reader::default()
        };
        let (mut answered, mut garbled) = (0, 0);
        for _ in 0..TRIES {
            let start = self.client.records().len();
            let reply = self.ask("get_version", node, self.reply_timeout())?;
            answered += usize::from(!reply.is_empty());
            match first_frame(&reply).filter(|frame| frame.node == node) {
                Some(frame) if frame.title as i8 == code::OK => {
                    read_version(&mut reader, &self.client.records()[start..]);
                    reader.fault = None;
                }
                Some(_) if !Mode::Operating.accepts(&reply) => {
                    reader.fault = Some(Fault::KeyInit);
                    break;
                }
                Some(_) => reader.fault = Some(Fault::Rejecting),
                None => garbled += usize::from(!reply.is_empty()),
            }
        }
        if answered == 0 {
            return Ok(());
        }
        if garbled > 1 || reader.version.is_none() && reader.fault.is_none() {
            reader.fault = Some(Fault::Garbled);
        }
        if reader.version.is_some() {
            reader.antenna = self.ask_antenna(node)?;
        }
        self.result.readers.push(reader);
        Ok(())
    }

    fn ask_antenna(&mut self, node: Option<u8>) -> Result<Option<Antenna>, Error> {
        for _ in 0..TRIES {
            let reply = self.ask("read_lr_status", node, self.reply_timeout())?;
            let frame = first_frame(&reply).filter(|frame| frame.data.is_empty());
            match frame.map(|frame| frame.title as i8) {
                Some(code::OK) => return Ok(Some(Antenna::Ok)),
                Some(code::ANTENNA_OVERLOAD) => return Ok(Some(Antenna::Overloaded)),
                _ => {}
            }
        }
        Ok(None)
    }

    fn reply_timeout(&self) -> Duration {
        REPLY_TIMEOUT.max(self.scope.timeout).saturating_mul(4)
    }

    /// Sends a command without fields, and lets the reader recover if that went wrong.
    fn ask(&mut self, name: &str, node: Option<u8>, timeout: Duration) -> Result<Vec<u8>, Error> {
        let command = Command::named(Protocol::Rmxx1, name)
            .ok_or_else(|| EmitError::unknown_command(Protocol::Rmxx1, name))?;
        let (request, start) = (
            command.emit_request(&[], node)?,
            self.client.records().len(),
        );
        let reply = self
            .client
            .ask(&request, Expect::Frames(command), timeout)?;
        let has_bytes = |record: &Record| record.payload_len() > 0;
        self.result.received_echo |=
            reply.is_empty() && self.client.records()[start + 1..].iter().any(has_bytes);
        if first_frame(&reply).is_some_and(|frame| frame.title as i8 == code::SERIAL_ERROR) {
            self.client.listen(BLOCK_DELAY)?;
        }
        Ok(reply)
    }
}

/// The dissector also tells the two dialects apart, by how they spell their version.
fn read_version(reader: &mut Reader, exchange: &[Record]) {
    let frames = dissect(exchange, tagwire_host::Options::default(), None);
    let Some(reply) = frames.iter().find(|frame| frame.field("version").is_some()) else {
        return;
    };
    let text = |name| Some(reply.field(name)?.to_string());
    reader.protocol = Some(reply.protocol);
    (reader.version, reader.date) = (text("version"), text("date"));
    reader.serial = text("reader_serial");
}
