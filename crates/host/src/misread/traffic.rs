//! Typical traffic of each protocol, made by its description's emitters.

use fastrand::Rng;
use tagwire_core::{Action, Direction, StatusClass, Value};
use tagwire_spec::{
    Command, Console, Description, FieldDef, FieldType, Layout, PartKind, ReplyPart,
};

/// A short description is gone through again until it has given this many bursts.
const FEWEST_BURSTS: usize = 100;
/// Most buses keep to this many of the lowest addresses.
const USUAL_ADDRESSES: usize = 32;

/// A kind of traffic, as bursts of bytes.
pub(super) struct TrafficModel {
    pub(super) name: String,
    /// The rates that the reader can have; the first is the one after power-up.
    pub(super) rates: &'static [u32],
    pub(super) bursts: Vec<Vec<u8>>,
    /// True if the bursts are polls and their replies in turn, which may have no pause between them.
    pub(super) is_polling: bool,
}

impl TrafficModel {
    /// The traffic of every known reader. A built-in variant counts as the reader that it extends.
    pub(super) fn all() -> impl Iterator<Item = TrafficModel> {
        let models = |reader| {
            TrafficModel::of(reader)
                .into_iter()
                .chain(TrafficModel::idle_bus(reader))
        };
        tagwire_spec::base_readers(true).flat_map(models)
    }

    /// A bus on which each reader is asked for a tag and has none. A port that is too slow makes a
    /// byte or two of each frame, so the frames must be these very ones, addresses included.
    fn idle_bus(reader: &'static Description) -> Option<TrafficModel> {
        let is_poll = |it: &&&Command| it.action == Action::Identify && !it.is_open_ended();
        let (poll, rng) = (
            reader.commands.iter().find(is_poll)?,
            &mut Rng::with_seed(1),
        );
        let addresses = reader.addresses.clone()?.take(USUAL_ADDRESSES);
        let exchanges = addresses.flat_map(|node| exchange(reader, poll, Some(node), 1, rng));
        Some(TrafficModel {
            name: format!("RS-485 {}", reader.short_title()),
            rates: reader.baud,
            bursts: exchanges.map(Option::unwrap_or_default).collect(),
            is_polling: true,
        })
    }

    /// The same for the readers that have secrets.
    pub(super) fn with_secrets() -> impl Iterator<Item = TrafficModel> {
        let readers = tagwire_spec::base_readers(true).filter(|it| it.has_secrets());
        readers.flat_map(TrafficModel::of)
    }

    /// Up to `count` bursts of several bytes that it repeats, the most frequent first.
    pub(super) fn most_frequent(&self, count: usize) -> Vec<&[u8]> {
        let mut bursts: Vec<&[u8]> = self.bursts.iter().map(Vec::as_slice).collect();
        bursts.sort_unstable();
        let runs = bursts.chunk_by(|a, b| a == b);
        let mut runs = Vec::from_iter(runs.filter(|run| run.len() > 1 && run[0].len() > 1));
        runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
        runs.iter().take(count).map(|run| run[0]).collect()
    }

    fn of(reader: &'static Description) -> Vec<TrafficModel> {
        let model = |name, bursts| TrafficModel {
            name,
            rates: reader.baud,
            bursts,
            is_polling: false,
        };
        let name = reader.short_title();
        let variants = tagwire_spec::variants(reader).map(|it| format!(" or {}", it.short_title()));
        let plain = model(
            name.to_owned() + &variants.collect::<String>(),
            bursts(reader, false),
        );
        let other = match reader.console() {
            Some(console) if console.echoes => {
                let typed = plain.bursts.iter().flat_map(|line| typed(console, line));
                Some(model(name.to_owned(), typed.collect()))
            }
            _ => reader
                .addresses
                .as_ref()
                .map(|_| model(format!("RS-485 {name}"), bursts(reader, true))),
        };
        [plain].into_iter().chain(other).collect()
    }
}

/// How often a host sends `command`, compared with others.
fn weight(reader: &Description, command: &Command) -> usize {
    match command.action {
        // A console has many commands for people and few for programs.
        Action::Other if reader.console().is_some() && reader.commands.len() > 32 => 0,
        _ if reader.console().is_some() => 4,
        Action::Other | Action::Reset => 1,
        Action::Read | Action::Write | Action::Halt | Action::Authenticate
            if !command.is_open_ended() =>
        {
            3
        }
        _ => 10,
    }
}

fn bursts(reader: &Description, is_bus: bool) -> Vec<Vec<u8>> {
    let (rng, mut bursts) = (&mut Rng::with_seed(1), Vec::new());
    loop {
        let before = bursts.len();
        for command in reader.commands {
            for turn in 0..weight(reader, command) {
                let node = reader
                    .addresses
                    .clone()
                    .filter(|_| is_bus)
                    .map(|all| match turn % 4 {
                        3 => rng.u8(all),
                        _ => all.start().saturating_add(rng.u8(..8)).min(*all.end()),
                    });
                bursts.extend(
                    exchange(reader, command, node, turn, rng)
                        .into_iter()
                        .flatten(),
                );
            }
        }
        if bursts.len() >= FEWEST_BURSTS || bursts.len() == before {
            return bursts;
        }
    }
}

/// A request and its reply, as far as they can be built. Every other one finds no tag.
fn exchange(
    reader: &Description,
    command: &Command,
    node: Option<u8>,
    turn: usize,
    rng: &mut Rng,
) -> [Option<Vec<u8>>; 2] {
    let no_tag = reader
        .status_of_class(Some(command), StatusClass::NoTag)
        .filter(|_| turn % 2 == 1);
    let reply = command
        .replies
        .iter()
        .find(|it| no_tag.is_none() || it.part == ReplyPart::Close);
    let mut formats = reader
        .packets()
        .into_iter()
        .flat_map(|it| it.formats_of(Direction::Host));
    let sequence = formats
        .find_map(|it| it.part(PartKind::Sequence))
        .map(|_| rng.i64(0..256));
    let [asked, told] =
        [command.request, reply.map_or(Layout::EMPTY, |it| it.fields)].map(|layout| {
            let values = layout
                .iter()
                .filter_map(|it| Some((it.name, value(it, rng)?)));
            Vec::from_iter(values.chain(sequence.map(|it| ("sequence", Value::Number(it)))))
        });
    let request = reader.emit_request(command, &asked, node);
    let reply = reader.emit_reply(command, no_tag.map(|it| it.code), &told, node);
    let [request, reply] = [request, reply].map(|frame| frame.ok().map(|it| it.to_vec()));
    let Some(console) = reader.console() else {
        return [request, reply];
    };
    // One exchange in four is made with the echo on.
    let is_echoed = console.echoes && turn == 0;
    let request =
        request.map(|line| line[usize::from(is_echoed && console.is_quiet(&line))..].to_vec());
    [request, reply.map(|line| vary(console, line, rng))]
}

/// Arguments and pages are small numbers more often than not.
fn payload(rng: &mut Rng) -> u8 {
    match rng.u8(..8) {
        0..=2 => 0,
        3 => rng.u8(..8),
        _ => rng.u8(..),
    }
}

/// A likely value of `field`, if it needs one.
fn value(field: &FieldDef, rng: &mut Rng) -> Option<Value> {
    let size = field.size();
    Some(match field.kind {
        FieldType::Number(_) => Value::Number(rng.i64(0..8)),
        FieldType::Flag => Value::Flag(rng.bool()),
        FieldType::Choice(choices) => Value::Word(rng.choice(choices)?.1),
        FieldType::Keyword(words) => Value::Word(rng.choice(words)?.1),
        FieldType::Lookup(numbers) => Value::Number(*rng.choice(numbers)?),
        FieldType::Bytes(_) | FieldType::Iso11784 => {
            Value::Hex((0..size.min).map(|_| payload(rng)).collect())
        }
        FieldType::Text(_) => {
            Value::Text((0..size.min / size.step).map(|_| rng.digit(10)).collect())
        }
        FieldType::Filler(_) => return None,
    })
}

/// A reply line as any firmware may print it: without spaces, in lower case, or with a prompt.
fn vary(console: &Console, mut line: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
    let style = rng.u8(..4);
    if style < 2 && console.has_mark(&line) && line.get(1) == Some(&b' ') {
        line.remove(1);
    }
    match style {
        0 => line.extend(console.prompt),
        2 => line.make_ascii_lowercase(),
        _ => {}
    }
    line
}

/// The bursts of a line while the echo is on, when each character of a request waits for its echo.
fn typed(console: &Console, line: &[u8]) -> Vec<Vec<u8>> {
    match console.has_mark(line) {
        true if line.last() == console.prompt.as_ref() => Vec::new(),
        true => vec![line.iter().copied().chain(console.prompt).collect()],
        false => line
            .iter()
            .skip(console.is_quiet(line).into())
            .map(|byte| vec![*byte])
            .collect(),
    }
}
