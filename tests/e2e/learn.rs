//! `tagwire learn`

use crate::support::{Sandbox, column};

/// Polls of a reader whose frames are `BB`, a length, an opcode or a status, data, and a sum.
fn polls(rng: &mut fastrand::Rng) -> String {
    let line = |side: char, body: &[u8]| {
        let body = [&[body.len() as u8], body].concat();
        let sum = body.iter().fold(0, |sum: u8, it| sum.wrapping_add(*it));
        format!("{side} BB{}{sum:02X}", tagwire_core::text::hex(&body))
    };
    let exchange = |n: usize| {
        let reply = match n % 3 {
            _ if n == 0 => vec![0, 0x78, 0x56, 0x34, 0x12],
            0 => [&[0], &rng.u32(..).to_le_bytes()[..]].concat(),
            _ => vec![1],
        };
        format!(
            "{n}.00 {}\n{n}.03 {}\n",
            line('>', &[0x10]),
            line('<', &reply)
        )
    };
    (0..60).map(exchange).collect()
}

#[test]
fn a_learnt_description_decodes_another_capture_as_it_is() {
    let (sandbox, rng) = (Sandbox::new(), &mut fastrand::Rng::with_seed(1));
    sandbox.write("a.txt", polls(rng));
    sandbox.write("b.txt", polls(rng));
    let learnt = sandbox.run(&["learn", "a.txt", "--id", "12345678", "--name", "acme"]);
    sandbox.write(
        "acme.toml",
        learnt.exits(0).says("100% of the bytes").stdout,
    );
    sandbox.run(&["protocols", "--check", "acme.toml"]).exits(0);
    let frames = sandbox.decode(&["b.txt", "--protocol-file", "acme.toml"]);
    assert_eq!(column(&frames, "/name"), ["command_10"; 120]);
    assert_eq!(frames[1]["fields"]["id"], "12345678");

    let missing = sandbox.run(&["learn", "a.txt", "--id", "0400193CBE"]);
    missing.exits(0).says("no reply holds the number");
    sandbox.run(&["learn", "a.txt", "--id", "1"]).exits(2);
}

#[test]
fn noise_exits_1_and_prints_nothing() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    let line = |n: usize| format!("{n}.0 {} {:032X}\n", ['>', '<'][n % 2], rng.u128(..));
    sandbox.write("noise.txt", String::from_iter((0..50).map(line)));
    let ran = sandbox.run(&["learn", "noise.txt"]).exits(1);
    assert_eq!(ran.says("found no structure").stdout, "");
}
