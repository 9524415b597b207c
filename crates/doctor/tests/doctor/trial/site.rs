//! A healthy installation drawn at random, as a scenario to which faults can be added.

use fastrand::Rng;
use tagwire_core::{Direction, Record};
use tagwire_sim::Scenario;

use super::{between, pick};

/// Bytes that one side sent without a pause, and the time of the last.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Burst {
    pub(super) time: f64,
    pub(super) from: Direction,
    pub(super) bytes: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(super) struct Site {
    pub(super) protocol: &'static str,
    pub(super) baud: u32,
    pub(super) duration: f64,
    /// The readers' addresses; none unless they are on a bus.
    pub(super) nodes: Vec<u8>,
    /// Each as a TOML table.
    pub(super) tags: Vec<String>,
    pub(super) faults: Vec<String>,
    pub(super) tasks: Vec<&'static str>,
    pub(super) mistakes: Vec<&'static str>,
    pub(super) is_human: bool,
    pub(super) reads_once: bool,
    pub(super) timeout: f64,
    interval: f64,
    seed: u32,
}

impl Site {
    pub(super) fn draw(protocol: &'static str, is_bus: bool, rng: &mut Rng) -> Site {
        let mut addresses: Vec<u8> = (1..=pick(rng, &[8, 8, 250])).collect();
        rng.shuffle(&mut addresses);
        addresses.truncate(if is_bus { rng.usize(2..=6) } else { 0 });
        let (kinds, tasks): (&[&str], &[&str]) = match protocol {
            "scotty" => (
                &[
                    "hitag1", "hitag2", "em4100", "fdx-b", "tiris", "trovan", "em4305", "em4x50",
                    "t55xx",
                ],
                &["write", "authenticate", "door"],
            ),
            "vegas" => (
                &["hitag1"],
                &[
                    "write",
                    "authenticate",
                    "keyinit",
                    "eeprom",
                    "antenna",
                    "door",
                ],
            ),
            _ => (
                &["hitag1", "hitag1", "hitag2", "hitag-s", "em4100", "fdx-b"],
                &[
                    "write",
                    "authenticate",
                    "keyinit",
                    "eeprom",
                    "antenna",
                    "fft",
                    "door",
                ],
            ),
        };
        let mut site = Site {
            protocol,
            baud: match protocol {
                "rmxx1" => pick(
                    rng,
                    &[9600, 9600, 9600, 14400, 19200, 38400, 57600, 115_200],
                ),
                _ => 9600,
            },
            duration: between(rng, 5.0, 90.0) * (1.0 + addresses.len() as f64 / 3.0),
            nodes: addresses,
            tags: Vec::new(),
            faults: Vec::new(),
            tasks: tasks.iter().copied().filter(|_| rng.u8(..4) == 0).collect(),
            mistakes: Vec::new(),
            is_human: protocol == "scotty" && rng.u8(..3) == 0,
            reads_once: rng.u8(..5) == 0,
            timeout: 1.0,
            interval: between(rng, 0.02, 0.5),
            seed: rng.u32(..),
        };
        for _ in 0..rng.u8(..=4) {
            let (from, stay) = (
                between(rng, 0.1, site.duration / 2.0),
                between(rng, 0.3, 10.0),
            );
            let mut window = format!("from = {from}, until = {}", from + stay);
            if rng.bool() {
                window += &format!(", every = {}", from + stay + between(rng, 2.0, 20.0));
            }
            site.add_tag(pick(rng, kinds), &window, rng);
        }
        site
    }

    /// Adds a tag with further keys, and gives its `KIND:ID`.
    pub(super) fn add_tag(&mut self, kind: &str, keys: &str, rng: &mut Rng) -> String {
        // The model host cannot tell these two apart, and would log in to one as to the other.
        let mut kinds = ["hitag1", "hitag-s"]
            .into_iter()
            .filter(|_| matches!(kind, "hitag1" | "hitag-s"));
        let kind = kinds
            .find(|known| self.tags.iter().any(|tag| tag.contains(known)))
            .unwrap_or(kind);
        let id = match kind {
            "em4100" => format!("{kind}:{:010X}", rng.u64(..1 << 40)),
            "trovan" => format!("{kind}:{:010X}", rng.u64(..1 << 38)),
            "fdx-b" => format!("{kind}:276{:012}", rng.u64(..1 << 37)),
            "tiris" => format!("{kind}:{:016X}", rng.u64(..)),
            "t55xx" => format!("{kind}:E015{:012X}", rng.u64(..1 << 48)),
            _ => format!("{kind}:{:08X}", rng.u32(..)),
        };
        let mut table = format!("id = '{id}', {keys}");
        if let Some(node) = rng.choice(&self.nodes) {
            table += &format!(", node = {node}");
        }
        // A Scotty host sends the password itself.
        if kind == "hitag2" && self.protocol == "scotty" && !keys.contains("pages") {
            table += ", pages = { 1 = '0BADCAFE', 3 = '06112233' }";
        }
        self.tags.push(table);
        id
    }

    /// Adds a tag that is in the field throughout, and that the host keeps reading.
    pub(super) fn add_resident(&mut self, kinds: &[&str], rng: &mut Rng) -> String {
        self.reads_once = false;
        let kind = if self.protocol == "vegas" {
            "hitag1"
        } else {
            pick(rng, kinds)
        };
        self.add_tag(kind, "from = 0", rng)
    }

    pub(super) fn play(&self) -> Vec<Burst> {
        let tables = |items: &[String]| {
            items
                .iter()
                .map(|item| format!("{{ {item} }},"))
                .collect::<String>()
        };
        let readers: Vec<String> = self
            .nodes
            .iter()
            .map(|node| format!("node = {node}"))
            .collect();
        let Site {
            protocol,
            baud,
            duration,
            seed,
            interval,
            timeout,
            is_human,
            reads_once,
            tasks,
            mistakes,
            ..
        } = self;
        let text = format!(
            "version = 1\nprotocol = '{protocol}'\nbaud = {baud}\nduration = {duration}\nseed = {seed}
            reader = [{}]\ntag = [{}]\nfault = [{}]
            [host]\ninterval = {interval}\ntimeout = {timeout}\nhuman = {is_human}\nread_once = {reads_once}
            tasks = {tasks:?}\nmistakes = {mistakes:?}",
            tables(&readers),
            tables(&self.tags),
            tables(&self.faults),
        );
        let scenario = Scenario::parse(&text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let burst = |record| match record {
            Record::Chunk(chunk) => Some(Burst {
                time: chunk.time?.seconds(),
                from: chunk.direction,
                bytes: chunk.bytes.to_vec(),
            }),
            Record::Event(_) => None,
        };
        scenario.run().filter_map(burst).collect()
    }
}
