//! `tagwire send`

use std::io;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use tagwire_core::text::nearest;
use tagwire_core::{Chunk, Direction, Frame, LineEvent, Protocol, Record, Sender, Value};
use tagwire_host::{EmitError, binary, catalogue, new_baud, scotty};
use tagwire_replay::client::{Client, Expect, dissect};

use super::PortArgs;
use crate::args::{ConsentArgs, OutputArgs, parse_baud, parse_duration};
use crate::commands::simulate::{READERS, reader_parser};
use crate::{Outcome, report};

/// How long a reader has to confirm that it has stopped reader.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

/// The fields that may be left out, and what they then are.
const DEFAULTS: [(&str, &str); 4] = [
    ("crypto", "false"),
    ("security", "password"),
    ("key_set", "a"),
    ("dummy", "00000000"),
];

/// Send one command to a reader, and show its reply
#[derive(clap::Args)]
#[command(
    after_help = "`tagwire protocols` lists the commands, and `tagwire protocols rmxx1 NAME` gives the fields.
The exit code is 1 if no sound reply came or the reader rejected the request, and 0 for any other
status, such as \"no tag\".

Examples:
  tagwire send --port /dev/ttyUSB0 get_snr
  tagwire send --port COM3 --node 2 ht2_read_page page=4
  tagwire send --port COM3 --allow-writes ht2_write_page page=4 data=00004711
  tagwire send --port COM3 --allow-writes key_init_mode password=- < password.txt"
)]
pub(crate) struct Arguments {
    /// The command
    name: String,

    /// The values of its fields; a VALUE of - is read from a line of stdin, as suits a secret
    #[arg(value_name = "FIELD=VALUE")]
    values: Vec<String>,

    /// The reader's protocol [default: the first of these that has the command]
    #[arg(long, value_parser = reader_parser(), ignore_case = true)]
    protocol: Option<Protocol>,

    /// How long to wait for the reply, or for a tag in permanent reading
    #[arg(long, value_name = "T", default_value = "2s", value_parser = parse_duration)]
    timeout: Duration,

    #[command(flatten)]
    port: PortArgs,

    /// The line's rate
    #[arg(long, value_name = "N", default_value_t = 9600, value_parser = parse_baud)]
    #[arg(help_heading = "Line")]
    baud: u32,

    /// The reader's RS-485 address; 0 is a reader without one
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Line")]
    node: u8,

    #[command(flatten)]
    consent: ConsentArgs,

    #[command(flatten)]
    output: OutputArgs,
}

/// A request, and how to see it through.
struct Plan {
    request: Vec<u8>,
    expect: Expect,
    /// How long the command itself asks the reader to wait.
    pause: Duration,
    /// What ends a command that would otherwise go on for ever.
    stop: Option<(Vec<u8>, Expect)>,
    /// What the dissector must know: the same bytes are another command in the other mode.
    checkpoint: String,
}

impl Arguments {
    fn protocol(&self) -> anyhow::Result<Protocol> {
        let names = |protocol| catalogue(protocol).into_iter().map(|it| it.name);
        let has_it = |protocol: &Protocol| names(*protocol).any(|name| name == self.name);
        let found = self.protocol.or_else(|| READERS.into_iter().find(has_it));
        found.ok_or_else(|| {
            let hint = match nearest(&self.name, READERS.into_iter().flat_map(names)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => "`tagwire protocols` lists them".to_owned(),
            };
            anyhow!("no reader has a command `{}`; {hint}", self.name)
        })
    }

    /// No message repeats a value, which may be a secret.
    fn values(&self) -> anyhow::Result<Vec<(&str, Value)>> {
        let mut values: Vec<(&str, Value)> = Vec::new();
        for (place, text) in (1..).zip(&self.values) {
            let (field, value) = text
                .split_once('=')
                .with_context(|| format!("value {place} has no name: write FIELD=VALUE"))?;
            let is_new = values.iter().all(|(known, _)| *known != field);
            ensure!(is_new, "`{field}` is given twice");
            let mut typed = String::new();
            if value == "-" {
                let count = io::stdin().read_line(&mut typed).context("stdin")?;
                ensure!(count > 0, "stdin has no line for `{field}`");
            } else {
                typed.push_str(value);
            }
            let typed = typed.trim_start_matches('\u{FEFF}').trim();
            values.push((field, Value::text(typed)));
        }
        Ok(values)
    }

    fn plan(&self) -> anyhow::Result<Plan> {
        let (protocol, mut values) = (self.protocol()?, self.values()?);
        let commands = catalogue(protocol).into_iter();
        let fields = commands.filter(|command| command.name == self.name);
        for field in fields.flat_map(|command| command.request) {
            let default = DEFAULTS.iter().find(|(name, _)| *name == field.name);
            // What the user gave comes first, and so is what counts.
            values.extend(default.map(|(name, value)| (*name, Value::text(*value))));
        }
        let node = Some(self.node).filter(|node| *node != 0);
        let request = tagwire_host::request(protocol, &self.name, &values, node).map_err(
            |error| match error {
                EmitError::UnknownCommand { .. } | EmitError::NoNodes(_) => anyhow!(error),
                _ => anyhow!("{error}\nsee `tagwire protocols {protocol} {}`", self.name),
            },
        )?;
        let mut plan = Plan {
            request,
            expect: Expect::Line,
            pause: Duration::ZERO,
            stop: None,
            checkpoint: format!("{protocol} mode=machine"),
        };
        if let Some(command) = binary::Command::named(protocol, &self.name) {
            let address = node.map(|node| format!(" node={node}")).unwrap_or_default();
            plan.checkpoint = format!("{protocol}{address} mode={}", command.mode);
            plan.expect = Expect::Frames(command);
            if command.effect == binary::Effect::PermanentRead
                && let Some(stop) = binary::Command::named(protocol, "stop_cmd")
            {
                plan.stop = Some((stop.emit_request(&[], node)?.to_vec(), Expect::Frames(stop)));
            }
        } else if let Ok((command, fields)) = scotty::parse_request(&plan.request) {
            if command.answer == scotty::Answer::Stream {
                plan.expect = Expect::Anything;
                plan.stop = Some((b"@lx\r".to_vec(), Expect::Anything));
            }
            let delay = fields.iter().find(|field| field.name == "delay_ms");
            let millis = delay.and_then(|delay| delay.value.as_number()).unwrap_or(0);
            plan.pause = Duration::from_millis((millis as u16).into());
        }
        Ok(plan)
    }

    fn options(&self) -> tagwire_host::Options {
        tagwire_host::Options {
            // Without one, the reply may yet show that the reader is a Vegas.
            protocol: self.protocol,
            reply_timeout: self.timeout,
        }
    }

    /// Refuses a request that makes no sense, or that the user has not allowed.
    fn check(&self, plan: &Plan) -> anyhow::Result<()> {
        let checkpoint = LineEvent::Checkpoint(plan.checkpoint.clone());
        let records = [
            Record::event(None, Direction::Unknown, checkpoint),
            Record::Chunk(Chunk::new(None, Direction::Host, &plan.request)),
        ];
        let frames = dissect(&records, self.options(), None);
        let mut findings = frames.iter().flat_map(|frame| &frame.findings);
        if let Some(flaw) = findings.find(|finding| finding.code.is_damage()) {
            anyhow::bail!("these values make no {}: {}", self.name, flaw.message);
        }
        self.consent.check(&frames)
    }

    fn exchange(&self, plan: &Plan, client: &mut Client) -> anyhow::Result<()> {
        client.discard_stale()?;
        client.mark(LineEvent::Checkpoint(plan.checkpoint.clone()));
        let timeout = self.timeout.saturating_add(plan.pause);
        let reply = client.ask(&plan.request, plan.expect, timeout)?;
        if let Some((stop, expect)) = &plan.stop
            && (reply.is_empty() || matches!(plan.expect, Expect::Anything))
        {
            client.ask(stop, *expect, STOP_TIMEOUT)?;
        }
        Ok(())
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let (plan, settings) = (arguments.plan()?, arguments.output.settings()?);
    arguments.check(&plan)?;
    arguments.port.connect(arguments.baud, |client| {
        let exchanged = arguments.exchange(&plan, client);
        let mut frames = client.frames(arguments.options());
        let failure = failure_reason(&plan, &frames);
        let rate = accepted_rate(&frames);
        let mut printer = crate::stdout::printer(settings);
        let printed =
            (frames.iter_mut()).try_for_each(|it| printer.print(it, client.info()).map(drop));
        report::unless_closed(printed.and_then(|()| printer.flush()))?;
        exchanged?;
        if let Some(baud) = rate {
            report::note(format_args!(
                "until it loses power, the reader needs --baud {baud}"
            ));
        }
        Ok(match failure.filter(|_| !client.is_interrupted()) {
            Some(failure) => {
                report::error(failure);
                Outcome::CheckFailed
            }
            None => Outcome::Done,
        })
    })
}

/// The frames that answer the first request.
fn replies(frames: &[Frame]) -> impl Iterator<Item = &Frame> {
    let asked = frames.iter().find(|frame| frame.from == Sender::Host);
    let asked = asked.map(|request| request.n);
    frames
        .iter()
        .filter(move |frame| frame.request.is_some() && frame.request == asked)
}

fn accepted_rate(frames: &[Frame]) -> Option<u32> {
    let status = replies(frames).next()?.status?;
    frames
        .iter()
        .find_map(new_baud)
        .filter(|_| status.code == 0)
}

/// Why the request counts as unanswered, if it does.
fn failure_reason(plan: &Plan, frames: &[Frame]) -> Option<&'static str> {
    let is_cut_short = frames
        .iter()
        .any(|frame| frame.has(tagwire_core::Code::NoReply));
    let is_garbled = |frame: &Frame| frame.from != Sender::Host && frame.is_damaged();
    let answered = replies(frames).any(|reply| !reply.is_damaged());
    let is_rejection = |reply: &Frame| match (reply.protocol, reply.status) {
        (Protocol::Scotty, Some(status)) => status.code > 0,
        (_, status) => status.is_some_and(|it| it.code == i32::from(binary::code::SERIAL_ERROR)),
    };
    if replies(frames).any(is_rejection) {
        Some("the reader rejected the request: it may lack this command, or be in the other mode")
    } else if answered && !is_cut_short && !replies(frames).any(Frame::is_damaged) {
        None
    } else if frames.iter().any(is_garbled) {
        Some("the reply is damaged: check the cable, and find the rate with `tagwire probe`")
    } else if plan.stop.is_some() && !is_cut_short {
        Some("no tag came in time, so the reading was stopped; --timeout waits longer")
    } else {
        Some("no reply: find the reader's rate, protocol and address with `tagwire probe`")
    }
}
