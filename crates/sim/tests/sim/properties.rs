//! Whatever a host sends, the reader survives, and answers as the dissector expects.

use fastrand::Rng;
use tagwire_core::{Chunk, Direction, Record, Role, Sender};
use tagwire_host::{Dissector, Options};
use tagwire_spec::{Command, Description, Header, Sets, reader_named};

use crate::bench::Bench;

const TAGS: &str = "tag = [{ id = 'hitag1:00000001' }, { id = 'hitag-s:00000002' },
    { id = 'hitag2:00000003' }, { id = 'em4100:0400193CBE' }, { id = 'fdx-b:999000000004711' },
    { id = 'tiris:0000000005B29C11', multipage = true }, { id = 'trovan:0001C4A7F2' },
    { id = 'em4305:00000004' }, { id = 'em4x50:00000005' }, { id = 't55xx:E015000012345678' }]";

const READERS: [&str; 3] = ["rmxx1", "vegas", "scotty"];

/// Mostly the small numbers that are pages, modes and factory passwords.
fn number(rng: &mut Rng) -> u8 {
    match rng.u8(0..8) {
        0..4 => 0,
        4..7 => rng.u8(0..9),
        _ => rng.u8(..),
    }
}

fn any_request(description: &Description, rng: &mut Rng) -> Vec<u8> {
    let Some(framing) = description.packets() else {
        let command = rng.choice(description.commands).unwrap();
        let count: usize = command.request.iter().map(|it| it.word_count().0).sum();
        let words: String = (0..count).map(|_| format!(" {}", number(rng))).collect();
        return format!("@{}{words}\r", command.name).into_bytes();
    };
    // These would leave the reader at another address, or the dissector with a guess.
    let is_wanted = |it: &&&Command| it.sets != Some(Sets::Address) && !it.is_undocumented;
    let commands: Vec<_> = description.commands.iter().filter(is_wanted).collect();
    let command = rng.choice(commands).unwrap();
    let lengths: Vec<usize> = command.request.lengths().collect();
    let data: Vec<u8> = (0..rng.choice(lengths).unwrap())
        .map(|_| number(rng))
        .collect();
    let header = Header {
        opcode: command.opcode,
        ..Header::default()
    };
    framing.formats[0]
        .emit(header, &data, command.mode)
        .unwrap()
        .to_vec()
}

#[test]
fn every_reply_to_any_command_decodes_whole() {
    for (protocol, seed) in READERS
        .into_iter()
        .flat_map(|it| (0..8).map(move |seed| (it, seed)))
    {
        let description = reader_named(protocol).unwrap();
        let mut rng = Rng::with_seed(seed);
        let mut bench = Bench::new(&format!("protocol = '{protocol}'\n{TAGS}"));
        let mut dissector = Dissector::new(Options {
            protocol: Some(description.protocol),
            ..Options::default()
        });
        let mut frames = Vec::new();
        for _ in 0..500 {
            let (request, asked) = (any_request(description, &mut rng), bench.now);
            if request.starts_with(b"@xl") {
                continue;
            }
            let reply = [bench.raw(&request), bench.wait(3000)].concat();
            for (side, bytes) in [(Direction::Host, request), (Direction::Reader, reply)] {
                let chunk = Chunk::new(Some(asked), side, &bytes);
                dissector.push(&Record::Chunk(chunk), &mut frames);
            }
        }
        dissector.finish(&mut frames);
        let replies = || frames.iter().filter(|frame| frame.from == Sender::Reader);
        for reply in replies().filter(|frame| frame.role != Role::Prompt) {
            let before = &frames[(reply.n as usize).saturating_sub(4)..reply.n as usize];
            let before: Vec<_> = before.iter().map(|it| (it.name, it.wire_text())).collect();
            let is_whole = !reply.is_damaged() && reply.request.is_some();
            assert!(
                is_whole,
                "{protocol}, seed {seed}: {before:?} {:?}",
                reply.findings
            );
        }
        assert!(replies().count() > 400);
    }
}

#[test]
fn a_reader_answers_again_after_a_flood_of_random_bytes() {
    for protocol in READERS {
        let mut rng = Rng::with_seed(1);
        let mut bench = Bench::new(&format!("protocol = '{protocol}'\n{TAGS}"));
        for _ in 0..3000 {
            let noise: Vec<u8> = (0..rng.usize(1..40)).map(|_| rng.u8(..)).collect();
            bench.simulator.receive(bench.now, &noise);
            bench.wait(rng.u64(0..30));
        }
        bench.wait(10_000);
        match protocol {
            "scotty" => bench.talk("lx -> 1"),
            _ => bench.play("72 -> 00"),
        }
    }
}
