//! What a tag holds, as far as reads and writes show it.

use std::collections::BTreeMap;

use tagwire_core::{Action, Field, Frame, Protocol, Sender, Span, StatusClass, Value};
use tagwire_spec::memory::Transfer;
use tagwire_spec::{Command, Family};

use crate::exchange::{PairedFrame, public_value};

/// The known part of one tag's memory.
#[derive(Clone, Debug, PartialEq)]
pub struct MemoryMap {
    /// The tag; `None` for whichever tags were accessed without telling their ID.
    pub id: Option<String>,
    /// Its family.
    pub family: Protocol,
    /// The pages that were read or written, in order.
    pub pages: Vec<Page>,
    /// Its configuration word, and its bit fields.
    pub config: Vec<(&'static str, Value)>,
}

/// The last known contents of a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Page {
    /// Its address.
    pub number: u8,
    /// Its contents; `None` if they are, or may be, secret.
    pub data: Option<[u8; 4]>,
    /// True if that is what was written, with no read since.
    pub is_written: bool,
    /// The frame that showed it.
    pub frame: u64,
}

/// What one frame shows of the selected tag's memory.
pub(crate) struct MemoryAccess<'a> {
    pub(crate) family: Family,
    /// Which chip of the family, if this frame tells.
    chip: Option<Protocol>,
    pages: Vec<Page>,
    config: &'a [Field],
}

impl<'a> MemoryAccess<'a> {
    pub(crate) fn of(paired: &'a PairedFrame) -> Option<MemoryAccess<'a>> {
        let (frame, command) = (paired.frame, paired.request.and_then(|it| it.command));
        let asked = paired.request.map_or(&[][..], |request| &request.fields);
        let is_valid = !frame.is_damaged()
            && paired
                .outcome
                .is_none_or(|outcome| outcome == StatusClass::Ok);
        let (family, fields, is_written) = match command {
            _ if !is_valid => return None,
            None => (
                Family::of(frame.protocol)?,
                &frame.fields[..],
                frame.from == Sender::Reader,
            ),
            Some(command) if command.action == Action::Write => (command.family?, asked, true),
            Some(command) => (family_shown(command, paired)?, &frame.fields[..], false),
        };
        let transfer = command.and_then(|it| it.memory).map(|it| it.transfer);
        let is_inverted = transfer.or(transfer_on_air(frame)) == Some(Transfer::ReadInverted);
        let first = address(&frame.fields).or(address(asked));
        let words = first
            .into_iter()
            .flat_map(|first| (first..=u8::MAX).zip(words(fields)));
        let page = |(number, data): (u8, Option<[u8; 4]>)| Page {
            number: family.page(number.into()) as u8,
            data: data.map(|data| data.map(|byte| if is_inverted { !byte } else { byte })),
            is_written,
            frame: frame.n,
        };
        let (pages, config): (Vec<_>, _) = (words.map(page).collect(), config(fields));
        let chip = match config.first().and_then(|field| field.value.as_bytes()) {
            _ if frame.protocol.is_air() => Some(frame.protocol),
            Some(config) if !is_written => family.identify(config),
            _ => None,
        };
        (!pages.is_empty() || !config.is_empty()).then_some(MemoryAccess {
            family,
            chip,
            pages,
            config,
        })
    }

    /// True if the configuration has a bit set that can never be cleared.
    pub(crate) fn shows_lock(&self) -> bool {
        let (Some(page), Some(bytes)) = (
            self.family.config_page(),
            self.config.first().and_then(|it| it.value.as_bytes()),
        ) else {
            return false;
        };
        let word = u32::from_be_bytes(std::array::from_fn(|at| {
            bytes.get(at).copied().unwrap_or(0)
        }));
        self.family.certain_lock(self.chip, page, word).is_some()
    }
}

/// The family whose memory a reply to `command` shows.
fn family_shown(command: &Command, paired: &PairedFrame) -> Option<Family> {
    if !command.is_open_ended() {
        return command
            .family
            .filter(|_| matches!(command.action, Action::Read | Action::Select));
    }
    // Any tag may answer, so the reply must say which.
    paired.id()?;
    let mut fields = command.layouts().flat_map(|layout| layout.fields());
    command
        .family
        .or_else(|| fields.find_map(|field| field.config_of))
}

/// What an air frame does with the tag's memory. No description lists the tags' commands, so this
/// goes by their names.
pub(crate) fn transfer_on_air(frame: &Frame) -> Option<Transfer> {
    match frame
        .name
        .split_once('_')
        .filter(|_| frame.protocol.is_air())?
    {
        ("write", _) => Some(Transfer::Write),
        ("read", what) if what.ends_with("_inv") => Some(Transfer::ReadInverted),
        ("read", _) => Some(Transfer::Read),
        _ => None,
    }
}

/// The first page that these fields name.
pub(crate) fn address(fields: &[Field]) -> Option<u8> {
    let number = |name| {
        fields
            .iter()
            .find(|field| field.name == name)?
            .value
            .as_number()
    };
    let address = match (number("block"), number("page")) {
        // A T55xx tag's second page holds no user data.
        (Some(_), Some(1..)) => None,
        (block, page) => block.or(page).or(number("word")).or(number("address")),
    };
    address?.try_into().ok()
}

/// The words of the field `data`, with `None` for each that may be secret.
fn words(fields: &[Field]) -> Vec<Option<[u8; 4]>> {
    let Some(data) = fields.iter().find(|field| field.name == "data") else {
        return Vec::new();
    };
    let is_public = public_value(data).is_some();
    match data.value.as_bytes() {
        Some(bytes) => bytes
            .as_chunks()
            .0
            .iter()
            .map(|word| is_public.then_some(*word))
            .collect(),
        None => vec![None],
    }
}

/// The field `config`, and its bit fields.
fn config(fields: &[Field]) -> &[Field] {
    let Some(start) = fields.iter().position(|field| field.name == "config") else {
        return &[];
    };
    let is_detail = |field: &&Field| field.detail && field.span != Span::NONE;
    &fields[start..=start + fields[start + 1..].iter().take_while(is_detail).count()]
}

#[derive(Clone, Default)]
pub(crate) struct Memory {
    family: Option<Family>,
    chip: Option<Protocol>,
    pages: BTreeMap<u8, Page>,
    config: Vec<(&'static str, Value)>,
}

impl Memory {
    pub(crate) fn learn(&mut self, access: &MemoryAccess) {
        let same_family = self.family.replace(access.family) == Some(access.family);
        self.chip = access.chip.or(self.chip.filter(|_| same_family));
        for page in &access.pages {
            let is_secret = access.family.is_secret_on(self.chip, page.number.into());
            let data = page.data.filter(|_| !is_secret);
            self.pages.insert(page.number, Page { data, ..*page });
        }
        if !access.config.is_empty() {
            let public = |field: &Field| Some((field.name, public_value(field)?.clone()));
            self.config.clear();
            self.config.extend(access.config.iter().filter_map(public));
        }
    }

    pub(crate) fn family(&self) -> Option<Protocol> {
        self.chip.or(self.family?.chips().next())
    }

    pub(crate) fn map(&self, id: Option<&str>) -> Option<MemoryMap> {
        let family = self.family()?;
        Some(MemoryMap {
            id: id.map(str::to_owned),
            family,
            pages: self.pages.values().copied().collect(),
            config: self.config.clone(),
        })
    }
}
