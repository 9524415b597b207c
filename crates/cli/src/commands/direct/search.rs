//! Finds the readers on a line, with requests that only read.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, ensure};
use tagwire_core::{Chunk, Direction, Frame, Protocol, Record, Sender};
use tagwire_host::binary::{BAUD_RATES, Command, Envelope, Mode, code};

use super::talk::{BLOCK_DELAY, Expect, Talk, dissect, first_frame};
use crate::report;

/// Every reader has this rate after power-up, and all but rmxx1 have no other.
pub(super) const FIRST_RATE: u32 = 9600;

/// The addresses that are tried first, and the only ones at a rate that is just a guess.
const LOW_NODES: RangeInclusive<u8> = 1..=32;
const HIGH_NODES: RangeInclusive<u8> = 33..=255;

/// How long the line is heard before a byte is sent.
const LISTENING: Duration = Duration::from_millis(300);

/// How long a reader may take, where there is reason to expect one.
const PATIENCE: Duration = Duration::from_millis(300);

/// How often a reader that has shown itself is asked before its silence counts.
const TRIES: usize = 3;

/// What is known of one reader.
#[derive(Clone, Debug, Default)]
pub(super) struct Reader {
    pub(super) node: Option<u8>,
    /// `None` if the reader did not say enough to tell.
    pub(super) protocol: Option<Protocol>,
    pub(super) version: Option<String>,
    pub(super) date: Option<String>,
    pub(super) serial: Option<String>,
    /// Only long-range readers can tell.
    pub(super) antenna: Option<Antenna>,
    pub(super) trouble: Option<Trouble>,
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
    Trouble {
        /// It refuses every command of operating mode.
        KeyInit = "keyinit_mode",
        /// It refuses sound requests.
        Rejecting = "rejects_requests",
        /// Its replies are damaged, or stopped coming.
        Garbled = "garbled_replies",
    }
}

/// Where to look.
pub(super) struct Scope {
    pub(super) protocol: Option<Protocol>,
    /// The rates to try, the likeliest first.
    pub(super) rates: Vec<u32>,
    /// The addresses to try, if the user named them; 0 is a reader without one.
    pub(super) nodes: Vec<u8>,
    /// How long each address has to begin its reply.
    pub(super) timeout: Duration,
}

impl Scope {
    /// The rates that a reader of `protocol`, or of any, can have.
    pub(super) fn rates_of(protocol: Option<Protocol>) -> Vec<u32> {
        match protocol {
            None | Some(Protocol::Rmxx1) => BAUD_RATES[1..].to_vec(),
            _ => vec![FIRST_RATE],
        }
    }

    fn allows(&self, protocol: Protocol) -> bool {
        self.protocol.is_none_or(|given| given == protocol)
    }
}

/// What a search came to.
#[derive(Default)]
pub(super) struct Survey {
    pub(super) baud: u32,
    pub(super) readers: Vec<Reader>,
    /// Whether bytes came that made no sense at any rate.
    pub(super) heard_garbage: bool,
    /// Whether requests came back as they were sent.
    pub(super) heard_echo: bool,
}

pub(super) struct Search<'a> {
    talk: &'a mut Talk,
    scope: &'a Scope,
    survey: Survey,
    /// The addresses that have shown a sign of life, and whether that was a sound frame.
    signs: BTreeMap<u8, bool>,
}

impl<'a> Search<'a> {
    pub(super) fn run(talk: &'a mut Talk, scope: &'a Scope) -> anyhow::Result<Survey> {
        let mut search = Search {
            talk,
            scope,
            survey: Survey::default(),
            signs: BTreeMap::new(),
        };
        search.survey.baud = scope.rates[0];
        search.listen()?;
        for &baud in &scope.rates {
            if search.is_over() {
                break;
            }
            search.try_rate(baud)?;
        }
        let may_be_bus = scope.nodes.is_empty() && scope.allows(Protocol::Rmxx1);
        if !search.is_over() && may_be_bus && !search.survey.heard_garbage {
            search.set_baud(scope.rates[0])?;
            search.scan(HIGH_NODES)?;
        }
        search.survey.readers.sort_by_key(|reader| reader.node);
        Ok(search.survey)
    }

    fn is_over(&self) -> bool {
        !self.survey.readers.is_empty() || self.talk.is_interrupted()
    }

    fn set_baud(&mut self, baud: u32) -> anyhow::Result<()> {
        self.survey.baud = baud;
        self.talk.set_baud(baud)
    }

    /// Finds a reader that talks unasked, and keeps off a line that has a host.
    fn listen(&mut self) -> anyhow::Result<()> {
        self.talk.discard_stale()?;
        let heard = self.talk.listen(LISTENING)?;
        let records = [Record::Chunk(Chunk::new(None, Direction::Unknown, &heard))];
        let frames = dissect(&records, tagwire_host::Options::default(), None);
        let mut sound = frames.iter().filter(|frame| !frame.is_damaged());
        let is_request = |frame: &Frame| {
            let mut commands = tagwire_host::catalogue(frame.protocol).into_iter();
            frame.from == Sender::Host && commands.any(|command| command.name == frame.name)
        };
        ensure!(
            !sound.clone().any(is_request),
            "a host is talking on this line, so nothing was sent: stop it, or listen with `tagwire sniff --tap`"
        );
        if sound.any(|frame| frame.protocol == Protocol::Rdm630) {
            self.survey.readers.push(Reader {
                protocol: Some(Protocol::Rdm630),
                ..Reader::default()
            });
        }
        Ok(())
    }

    fn try_rate(&mut self, baud: u32) -> anyhow::Result<()> {
        let scope = self.scope;
        self.set_baud(baud)?;
        let mut is_garbled = false;
        if scope.nodes.is_empty() || scope.nodes.contains(&0) {
            if scope.protocol != Some(Protocol::Scotty) {
                is_garbled = self.try_alone()?;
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
        if !self.survey.readers.is_empty() {
            self.scan(HIGH_NODES)?;
        }
        Ok(())
    }

    /// Looks for a binary reader without an address, and says whether garbage came instead.
    fn try_alone(&mut self) -> anyhow::Result<bool> {
        let patience = PATIENCE.max(self.scope.timeout);
        let mut reply = self.ask("get_version", None, patience)?;
        if reply.is_empty() {
            // A host that died may have left the reader in permanent reading.
            reply = self.ask("stop_cmd", None, patience)?;
        } else if first_frame(&reply).is_none() {
            reply = self.ask("get_version", None, patience)?;
        }
        match first_frame(&reply) {
            Some(_) => self.examine(None)?,
            None => self.survey.heard_garbage |= !reply.is_empty(),
        }
        Ok(!reply.is_empty())
    }

    fn try_scotty(&mut self) -> anyhow::Result<()> {
        let patience = PATIENCE.max(self.scope.timeout);
        let ask = |talk: &mut Talk, line: &[u8]| -> anyhow::Result<String> {
            let reply = talk.ask(line, Expect::Line, patience)?;
            let text = String::from_utf8_lossy(&reply);
            Ok(text.trim_start_matches('>').trim().to_owned())
        };
        // The first try may meet the end of a command that the reader was still running.
        for _ in 0..2 {
            match ask(self.talk, b"@st 4711\r")?.as_str() {
                "4711" => {
                    let version = ask(self.talk, b"@sv\r")?;
                    self.survey.readers.push(Reader {
                        protocol: Some(Protocol::Scotty),
                        version: Some(version).filter(|version| !version.is_empty()),
                        ..Reader::default()
                    });
                    break;
                }
                "" => break,
                _ => drop(self.talk.listen(BLOCK_DELAY)?),
            }
        }
        Ok(())
    }

    /// Calls each address briefly, then examines those from which anything came.
    fn scan(&mut self, nodes: impl Iterator<Item = u8> + Clone) -> anyhow::Result<()> {
        let (Some(first), Some(last)) = (nodes.clone().min(), nodes.clone().max()) else {
            return Ok(());
        };
        let baud = self.survey.baud;
        report::note(format_args!(
            "trying RS-485 addresses {first} to {last} at {baud} baud"
        ));
        for node in nodes {
            if self.talk.is_interrupted() {
                break;
            }
            let reply = self.ask("get_version", Some(node), self.scope.timeout)?;
            self.note_signs(&reply, Some(node));
        }
        let late = self.talk.listen(PATIENCE.max(self.scope.timeout))?;
        self.note_signs(&late, None);
        let signs = std::mem::take(&mut self.signs);
        // Garbage from every other address is noise on the line, and no sign of so many readers.
        let is_noise = signs.values().filter(|is_sound| !**is_sound).count() > 8;
        self.survey.heard_garbage |= signs.values().any(|is_sound| !is_sound);
        for (node, is_sound) in signs {
            let is_known = |reader: &Reader| reader.node == Some(node);
            if (is_sound || !is_noise) && !self.survey.readers.iter().any(is_known) {
                self.examine(Some(node))?;
            }
        }
        Ok(())
    }

    /// A slow reader's reply comes in a later address's turn, but names its own.
    fn note_signs(&mut self, mut reply: &[u8], called: Option<u8>) {
        while let Some(frame) = first_frame(reply) {
            self.signs.extend(frame.node.map(|node| (node, true)));
            reply = &reply[Envelope::size(reply[0]).unwrap_or(reply.len())..];
        }
        if let Some(node) = called.filter(|_| !reply.is_empty()) {
            self.signs.entry(node).or_insert(false);
        }
    }

    /// Asks a reader what it is. One that stays silent was never there.
    fn examine(&mut self, node: Option<u8>) -> anyhow::Result<()> {
        let mut reader = Reader {
            node,
            protocol: self.scope.protocol.or(node.map(|_| Protocol::Rmxx1)),
            ..Reader::default()
        };
        let (mut heard, mut spoiled) = (0, 0);
        for _ in 0..TRIES {
            let start = self.talk.records().len();
            let reply = self.ask("get_version", node, self.patience())?;
            heard += usize::from(!reply.is_empty());
            match first_frame(&reply).filter(|frame| frame.node == node) {
                Some(frame) if frame.title as i8 == code::OK => {
                    read_version(&mut reader, &self.talk.records()[start..]);
                    reader.trouble = None;
                }
                Some(_) if !Mode::Operating.accepts(&reply) => {
                    reader.trouble = Some(Trouble::KeyInit);
                    break;
                }
                Some(_) => reader.trouble = Some(Trouble::Rejecting),
                None => spoiled += usize::from(!reply.is_empty()),
            }
        }
        if heard == 0 {
            return Ok(());
        }
        if spoiled > 1 || reader.version.is_none() && reader.trouble.is_none() {
            reader.trouble = Some(Trouble::Garbled);
        }
        if reader.version.is_some() {
            reader.antenna = self.ask_antenna(node)?;
        }
        self.survey.readers.push(reader);
        Ok(())
    }

    fn ask_antenna(&mut self, node: Option<u8>) -> anyhow::Result<Option<Antenna>> {
        for _ in 0..TRIES {
            let reply = self.ask("read_lr_status", node, self.patience())?;
            let frame = first_frame(&reply).filter(|frame| frame.data.is_empty());
            match frame.map(|frame| frame.title as i8) {
                Some(code::OK) => return Ok(Some(Antenna::Ok)),
                Some(code::ANTENNA_OVERLOAD) => return Ok(Some(Antenna::Overloaded)),
                _ => {}
            }
        }
        Ok(None)
    }

    fn patience(&self) -> Duration {
        PATIENCE.max(self.scope.timeout).saturating_mul(4)
    }

    /// Sends a command without fields, and lets the reader recover if that went wrong.
    fn ask(&mut self, name: &str, node: Option<u8>, timeout: Duration) -> anyhow::Result<Vec<u8>> {
        let command = Command::named(Protocol::Rmxx1, name).context("no such command")?;
        let (request, start) = (command.emit_request(&[], node)?, self.talk.records().len());
        let reply = self.talk.ask(&request, Expect::Frames(command), timeout)?;
        let has_bytes = |record: &Record| record.payload_len() > 0;
        self.survey.heard_echo |=
            reply.is_empty() && self.talk.records()[start + 1..].iter().any(has_bytes);
        if first_frame(&reply).is_some_and(|frame| frame.title as i8 == code::SERIAL_ERROR) {
            self.talk.listen(BLOCK_DELAY)?;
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
