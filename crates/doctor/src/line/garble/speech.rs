//! Typical traffic of each protocol, made up from the command tables.

use std::sync::LazyLock;

use fastrand::Rng;
use tagwire_core::text::hex;
use tagwire_host::binary::{self, Envelope, code};
use tagwire_host::{rdm630_frame, scotty};

/// A kind of traffic, as bursts of bytes.
pub(super) struct Speech {
    pub(super) name: &'static str,
    /// Whether the reader speaks at 9600 baud alone.
    pub(super) has_one_rate: bool,
    pub(super) bursts: Vec<Vec<u8>>,
}

pub(super) static SPEECHES: LazyLock<[Speech; 5]> = LazyLock::new(|| {
    let rng = &mut Rng::with_seed(1);
    let rdm630 = (0..100)
        .map(|_| rdm630_frame([(); 5].map(|()| payload(rng))))
        .collect();
    let lines = scotty_bursts(rng);
    [
        ("rmxx1 or Vegas", binary_bursts(rng, false)),
        ("RS-485 rmxx1", binary_bursts(rng, true)),
        (
            "Scotty",
            lines.iter().flat_map(|line| typed(line)).collect(),
        ),
        ("Scotty", lines),
        ("RDM630", rdm630),
    ]
    .map(|(name, bursts)| Speech {
        name,
        has_one_rate: !name.contains("rmxx1"),
        bursts,
    })
});

/// Arguments and pages are small numbers more often than not.
fn payload(rng: &mut Rng) -> u8 {
    match rng.u8(..8) {
        0..=2 => 0,
        3 => rng.u8(..8),
        _ => rng.u8(..),
    }
}

fn binary_bursts(rng: &mut Rng, is_extended: bool) -> Vec<Vec<u8>> {
    use binary::Effect::{FieldOff, Inventory, PermanentRead, Poll, Select, Stop};
    let mut bursts = Vec::new();
    for command in binary::COMMANDS {
        let turns = match command.effect {
            _ if command.lists() => 10,
            Inventory | Poll | PermanentRead | Select(_) | Stop | FieldOff => 10,
            effect if effect.reaches_tag() => 3,
            _ => 1,
        };
        for turn in 0..turns {
            let node = is_extended.then(|| {
                if turn % 4 == 3 {
                    rng.u8(1..)
                } else {
                    rng.u8(1..=8)
                }
            });
            let mut frame = |title: u8, parts: &[binary::Part]| {
                let len = parts.iter().map(|part| *part.sizes().0.start()).sum();
                let data: Vec<u8> = (0..len)
                    .map(|_| if len == 1 { rng.u8(..2) } else { payload(rng) })
                    .collect();
                bursts.push(
                    Envelope {
                        title,
                        data: &data,
                        node,
                    }
                    .emit(command.mode)
                    .to_vec(),
                );
            };
            frame(command.opcode, command.request);
            match command.replies.first() {
                Some(reply) if turn % 2 == 0 => frame(code::OK as u8, reply.parts),
                _ => {
                    let close = command
                        .replies
                        .iter()
                        .find(|reply| reply.when == binary::When::Close);
                    frame(code::NO_TAG as u8, close.map_or(&[], |close| close.parts))
                }
            }
        }
    }
    bursts
}

/// In human mode, each character of a request waits for its echo.
fn typed(line: &[u8]) -> Vec<Vec<u8>> {
    match line {
        [b'@', request @ ..] => request.iter().map(|byte| vec![*byte]).collect(),
        [b'+' | b'-', .., b'\r'] => vec![[line, b">"].concat()],
        _ => Vec::new(),
    }
}

fn scotty_bursts(rng: &mut Rng) -> Vec<Vec<u8>> {
    let mut lines = Vec::new();
    for command in scotty::COMMANDS
        .iter()
        .filter(|command| command.effect != scotty::Effect::Other)
    {
        for turn in 0..4 {
            let word = hex(&[(); 8].map(|()| payload(rng)));
            let arguments = command.arguments.iter().map(|part| match part.kind {
                scotty::Kind::Number => format!(" {}", rng.u8(..16)),
                _ => format!(" 0x{}", &word[8..]),
            });
            let (mode, arguments) = (
                if turn == 0 { "" } else { "@" },
                arguments.collect::<String>(),
            );
            lines.push(format!("{mode}{}{arguments}\r", command.mnemonic));
            let digits = &word[..[8, 10, 16][rng.usize(..3)]];
            lines.push(match rng.u8(..8) {
                0 => format!("+{digits}\r>"),
                1 => format!("+{digits}\r"),
                2 => format!("+ {}\r", digits.to_lowercase()),
                3 => format!("+ {digits}\r"),
                other => ["-1\r", "-\r", ".\r", "-1\r>"][usize::from(other - 4)].to_owned(),
            });
        }
    }
    lines.into_iter().map(String::into_bytes).collect()
}
