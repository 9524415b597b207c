//! Learns the polls of an unknown protocol, where they hold the address, and what answers them.

use std::collections::BTreeMap;

use tagwire_core::{Bytes, Sender};

use super::super::likelihood::median;
use super::super::shape::{Shape, is_glitch};

/// A poll, or a reader's usual reply, comes at least this often while learning.
const FREQUENT: usize = 5;
/// The polls are at least this share of all bursts.
const LEAST_SHARE: f64 = 0.15;
/// Two polls that differ may as well be two commands, so a bus needs this many.
const FEWEST_READERS: usize = 3;
/// Two polls differ in their address and their checksum, which are this many bytes at most.
const MOST_DIFFERENCES: usize = 3;
/// More addresses than this are something else.
const MOST_READERS: usize = 64;

/// Bytes that came without a pause, and the tap that recorded them unless one hears both sides.
pub(super) type Burst<'a> = (&'a [u8], Option<Sender>);

/// Where the polls differ first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Address {
    Byte(usize),
    /// Two hex digits in a line of text.
    Digits(usize),
}

impl Address {
    fn of(polls: &[&[u8]], at: usize) -> Address {
        let all = |at: usize, holds: fn(&u8) -> bool| {
            polls.iter().all(|it| it.get(at).is_some_and(holds))
        };
        let is_text = polls
            .iter()
            .flat_map(|it| it.iter())
            .all(|it| (0x02..0x7F).contains(it));
        let is_digit = |at: usize| all(at, u8::is_ascii_hexdigit);
        if !is_text || !is_digit(at) {
            return Address::Byte(at);
        }
        // Digits come in pairs from the first one on.
        let start = at - (0..at).rev().take_while(|it| is_digit(*it)).count() % 2;
        match is_digit(start + 1) {
            true => Address::Digits(start),
            false => Address::Byte(at),
        }
    }

    fn read(self, bytes: &[u8]) -> Option<u8> {
        match self {
            Address::Byte(at) => bytes.get(at).copied(),
            Address::Digits(at) => {
                u8::from_str_radix(str::from_utf8(bytes.get(at..at + 2)?).ok()?, 16).ok()
            }
        }
    }

    /// How many bytes of a frame there are up to its end.
    fn end(self) -> usize {
        match self {
            Address::Byte(at) => at + 1,
            Address::Digits(at) => at + 2,
        }
    }
}

/// One address of the bus.
#[derive(Clone, Debug)]
pub(super) struct Station {
    pub(super) node: Option<u8>,
    pub(super) poll: Bytes,
    /// Its most frequent reply, and how that differs from the other readers' if it looks cut.
    pub(super) usual_reply: Option<Bytes>,
    pub(super) cut: Option<Shape>,
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub(super) stations: Vec<Station>,
    pub(super) address: Option<Address>,
    /// True if the replies hold the address where the polls do.
    has_addressed_replies: bool,
    /// True if the polls differ in more than their address, so that a checksum must follow it.
    pub(super) has_checksum: bool,
    /// True if most polls are answered.
    pub(super) is_answered: bool,
}

/// The different ones of `items` that are frequent, the most frequent and then the shortest first.
fn frequent<'a>(items: impl Iterator<Item = &'a [u8]>) -> Vec<(&'a [u8], usize)> {
    let mut counts = BTreeMap::<&[u8], usize>::new();
    items.for_each(|bytes| *counts.entry(bytes).or_default() += 1);
    let mut counts = Vec::from_iter(
        counts
            .into_iter()
            .filter(|(bytes, count)| *count >= FREQUENT && bytes.len() >= 3),
    );
    counts.sort_by_key(|(bytes, count)| (usize::MAX - count, bytes.len()));
    counts
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// The polls among `requests`, and where they hold the address if there are several.
fn polls<'a>(requests: &[(&'a [u8], usize)]) -> Option<(Vec<&'a [u8]>, Option<Address>)> {
    // On one wire a reply may be as frequent as its poll, but it is seldom shorter.
    // A reply that two readers send is twice as frequent, so a bus is measured by the runner-up.
    let top = requests.first()?.1;
    let most = match requests.len() >= 2 * FEWEST_READERS {
        true => requests[1].1.max(top / 2),
        false => top,
    };
    let (first, _) = *requests
        .iter()
        .filter(|it| 10 * it.1 >= 8 * most)
        .min_by_key(|it| it.0.len())?;
    let is_alike = |(other, count): &&(&[u8], usize)| {
        let differences = other.iter().zip(first).filter(|(a, b)| a != b).count();
        let most_differences = if first.is_ascii() {
            2 * MOST_DIFFERENCES
        } else {
            MOST_DIFFERENCES
        };
        other.len() == first.len() && differences <= most_differences && 3 * count >= most
    };
    let alike = || requests.iter().filter(is_alike).map(|it| it.0);
    let Some(at) = alike()
        .filter(|it| *it != first)
        .map(|it| common_prefix(it, first))
        .min()
    else {
        return Some((vec![first], None));
    };
    let address = Address::of(&Vec::from_iter(alike()), at);
    let mut by_node = BTreeMap::new();
    for poll in [first].into_iter().chain(alike()) {
        by_node.entry(address.read(poll)).or_insert(poll);
    }
    Some(match by_node.len() {
        FEWEST_READERS..=MOST_READERS => (by_node.into_values().collect(), Some(address)),
        _ => (vec![first], None),
    })
}

/// The same bytes with each poll in a burst of its own. An adapter may have joined it to a reply.
fn split_at_polls<'a>(bursts: &[Burst<'a>], polls: &[&[u8]]) -> Vec<Burst<'a>> {
    let mut parts = Vec::new();
    for &(mut rest, tap) in bursts {
        while !rest.is_empty() {
            let is_poll =
                |at: &usize| tap.is_none() && polls.iter().any(|it| rest[*at..].starts_with(it));
            let len = match (0..rest.len()).find(is_poll) {
                Some(0) => polls[0].len(),
                start => start.unwrap_or(rest.len()),
            };
            parts.push((&rest[..len], tap));
            rest = &rest[len..];
        }
    }
    parts
}

impl Pattern {
    /// `None` unless the host repeats a poll.
    pub(super) fn learn(bursts: &[Burst]) -> Option<Pattern> {
        let requests = bursts.iter().filter(|it| it.1 != Some(Sender::Reader));
        let (polls, address) = polls(&frequent(requests.map(|it| it.0)))?;
        let is_poll = |burst: &Burst| burst.1 != Some(Sender::Reader) && polls.contains(&burst.0);
        let asked = bursts.iter().filter(|it| is_poll(it)).count();
        // Without addresses, one wire gives no way to tell a request from a reply.
        let is_one_wire = bursts.first()?.1.is_none();
        if (asked as f64) < LEAST_SHARE * bursts.len() as f64 || is_one_wire && address.is_none() {
            return None;
        }
        let bursts = &split_at_polls(bursts, &polls);
        let answered = || {
            let pairs = bursts
                .windows(2)
                .filter(|it| is_poll(&it[0]) && !is_poll(&it[1]));
            pairs
                .filter(|it| it[1].1 != Some(Sender::Host))
                .map(|it| (it[0].0, it[1].0))
        };
        let station = |poll: &&[u8]| {
            let replies = frequent(answered().filter(|it| it.0 == *poll).map(|it| it.1));
            Station {
                node: address.and_then(|it| it.read(poll)),
                poll: Bytes::from_slice(poll),
                usual_reply: usual_reply(&replies, poll, address).map(Bytes::from_slice),
                cut: None,
            }
        };
        let differences = |poll: &&[u8]| {
            poll.iter()
                .zip(polls[0])
                .skip(address.map_or(0, Address::end))
                .any(|(a, b)| a != b)
        };
        let mut pattern = Pattern {
            stations: polls.iter().map(station).collect(),
            address,
            has_addressed_replies: false,
            has_checksum: polls.iter().any(differences),
            is_answered: 2 * answered().count() > asked,
        };
        let is_addressed = |it: &&Station| {
            it.usual_reply
                .as_ref()
                .and_then(|reply| address?.read(reply))
                == it.node
        };
        pattern.has_addressed_replies = address.is_some()
            && 2 * pattern.stations.iter().filter(is_addressed).count() > polls.len();
        for at in 0..polls.len() {
            pattern.stations[at].cut = pattern.cut_of(at);
        }
        Some(pattern).filter(|it| it.explains(bursts, asked))
    }

    /// True if `bursts` are mostly its polls in a fixed order, each followed by its own reply.
    /// Sequence numbers spoil that, and so do two adapters that cut and cross the frames.
    /// `whole_polls` is how many of the polls are a burst of their own.
    fn explains(&self, bursts: &[Burst], whole_polls: usize) -> bool {
        let bytes = Vec::from_iter(bursts.iter().flat_map(|it| it.0).copied());
        let mut successors = BTreeMap::new();
        let (mut at, mut covered, mut last) = (0, 0, None);
        let (mut polls, mut in_order, mut crossed) = (0, 0, 0);
        while at < bytes.len() {
            let starts = |frame: &&Bytes| bytes[at..].starts_with(frame);
            let stations = || self.stations.iter().enumerate();
            let poll = stations()
                .find_map(|(index, it)| Some((index, Some(&it.poll).filter(starts)?.len())));
            let reply = || {
                stations().find_map(|(index, it)| {
                    Some((index, it.usual_reply.as_ref().filter(starts)?.len()))
                })
            };
            let Some((index, len)) = poll.or_else(reply) else {
                at += 1;
                continue;
            };
            if poll.is_some() {
                polls += 1;
                in_order +=
                    usize::from(successors.insert(last.replace(index), index) == Some(index));
            } else {
                crossed += usize::from(self.has_addressed_replies && last != Some(index));
            }
            (at, covered) = (at + len, covered + len);
        }
        let requests = || {
            bursts
                .iter()
                .filter(|it| it.1 == Some(Sender::Host))
                .map(|it| it.0)
        };
        let is_split = |(a, b): &(&[u8], &[u8])| {
            self.stations
                .iter()
                .any(|it| it.poll.strip_prefix(*a) == Some(*b))
        };
        let has_two_taps = requests().next().is_some();
        let mishaps = crossed + requests().zip(requests().skip(1)).filter(is_split).count();
        2 * covered > bytes.len()
            && 10 * in_order.min(whole_polls) > 6 * polls
            && !(has_two_taps && 100 * mishaps > polls)
    }

    /// How one reader's usual reply is cut, if it is what the others' have in common less one byte.
    fn cut_of(&self, at: usize) -> Option<Shape> {
        let own = self.stations[at].usual_reply.as_ref()?;
        let others = self
            .stations
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != at);
        let others = Vec::from_iter(others.filter_map(|(_, it)| it.usual_reply.as_ref()));
        let len = median(others.iter().map(|it| it.len())).filter(|len| *len == own.len() + 1)?;
        let others = Vec::from_iter(others.into_iter().filter(|it| it.len() == len));
        let is_common = |at: &usize| others.iter().all(|it| it[*at] == others[0][*at]);
        // Two readers may agree by chance in a digit of the address or the checksum.
        let mismatches = |shift: usize| {
            let places = (shift..own.len() + shift).filter(is_common);
            places
                .filter(|at| own[at - shift] != others[0][*at])
                .count()
        };
        let is_own = |shift: usize| {
            let shifted = [&others[0][..shift], own].concat();
            self.address
                .is_some_and(|it| it.end() <= shift || it.read(&shifted) == self.stations[at].node)
        };
        let allowed = if matches!(self.address?, Address::Digits(_)) {
            2
        } else {
            0
        };
        let fits = [(Shape::CutEnd, 0), (Shape::CutStart, 1)].into_iter();
        let fits = fits.filter(|(_, shift)| {
            others.len() >= 2 && is_own(*shift) && mismatches(*shift) <= allowed
        });
        fits.min_by_key(|(_, shift)| mismatches(*shift))
            .map(|(shape, _)| shape)
    }

    /// The reader whose address `bytes` hold.
    pub(super) fn station_of(&self, bytes: &[u8]) -> Option<usize> {
        let node = self.address?.read(bytes)?;
        self.stations.iter().position(|it| it.node == Some(node))
    }

    /// The same for a reply.
    pub(super) fn replier(&self, bytes: &[u8]) -> Option<usize> {
        self.station_of(bytes)
            .filter(|_| self.has_addressed_replies)
    }

    /// How `got` is a damaged copy of `sent`, if no valid frame could differ so.
    pub(super) fn damage(&self, got: &[u8], sent: &[u8]) -> Option<Shape> {
        let differences = || got.iter().zip(sent).filter(|(a, b)| a != b).count();
        let has_other_header = || common_prefix(got, sent) < self.address.map_or(0, Address::end);
        Shape::between(got, sent).filter(|shape| match shape {
            Shape::Stray => true,
            _ if !self.has_checksum => false,
            _ if got.len() != sent.len() => *shape != Shape::Slight,
            _ => differences() == 1 || *shape == Shape::Cleared && has_other_header(),
        })
    }
}

/// The most frequent of `replies`, as it is without stray bytes and when it is not cut.
fn usual_reply<'a>(
    replies: &[(&'a [u8], usize)],
    poll: &[u8],
    address: Option<Address>,
) -> Option<&'a [u8]> {
    let mut usual = replies.first()?.0;
    let whole = replies
        .iter()
        .map(|it| it.0)
        .find(|other| match Shape::between(usual, other) {
            Some(Shape::Stray) => true,
            Some(Shape::CutEnd | Shape::CutStart) => {
                Shape::between(other, usual) != Some(Shape::Stray)
            }
            _ => false,
        });
    usual = whole.unwrap_or(usual);
    // Two readers at one address send it twice.
    let (first, second) = usual.split_at(usual.len() / 2);
    if first == second && first.len() >= poll.len() {
        usual = first;
    }
    let starts_as_poll =
        |bytes: &[u8]| common_prefix(bytes, poll) >= address.map_or(usize::MAX, Address::end);
    Some(match usual.split_first() {
        Some((first, rest))
            if is_glitch(*first) && starts_as_poll(rest) && !starts_as_poll(usual) =>
        {
            rest
        }
        _ => usual,
    })
}
