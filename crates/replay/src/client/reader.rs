//! What a search learns of a reader.

use tagwire_core::{Direction, Frame, Protocol};
use tagwire_spec::Description;

/// What is known of one reader.
#[derive(Clone, Debug)]
pub struct Reader {
    /// The description with whose requests it was found.
    pub description: &'static Description,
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

impl Reader {
    pub(super) fn new(description: &'static Description, node: Option<u8>) -> Reader {
        Reader {
            description,
            node,
            protocol: Some(description.protocol),
            version: None,
            date: None,
            serial: None,
            antenna: None,
            fault: None,
        }
    }

    /// Takes what a valid reply to the description's `identify` says.
    pub(super) fn identify(&mut self, reply: &Frame) {
        let text = |name| Some(reply.field(name)?.to_string());
        (self.version, self.date) = (text("version"), text("date"));
        self.serial = text("reader_serial");
        let packet =
            (self.description.packets()).and_then(|it| it.parse(reply.bytes(), Direction::Reader));
        let data = packet.as_ref().map_or(reply.bytes(), |it| it.data());
        let signatures =
            |it: &Description| it.signatures.iter().filter(|it| it.command == reply.name);
        let matches = |it: &&Description| signatures(it).any(|it| it.matches(data));
        // A reader that lacks a description's signature is the one that the description extends.
        let mut bases = std::iter::successors(Some(self.description), |it| it.base);
        let own = bases.find(|it| signatures(it).next().is_none() || matches(it));
        let own = own.unwrap_or(self.description);
        self.protocol = Some(
            tagwire_spec::variants(own)
                .find(matches)
                .unwrap_or(own)
                .protocol,
        );
    }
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

/// Why a reader that is there tells no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It is in the mode with this index, where it refuses the request.
    Mode(usize),
    /// It refuses valid requests.
    Rejecting,
    /// Its replies are damaged, or stopped coming.
    Garbled,
}
