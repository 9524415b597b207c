//! Wiegand wires on the channels of a logic analyzer.

use std::fmt::Write;

use crate::support::{Sandbox, column, words};

/// Facility 61, card 4822, from the data sheet of the 7941E; and facility 1, card 3.
const CARD: &str = "00011110100010010110101101";
const OTHER_CARD: &str = "10000000100000000000000111";

/// A message every half second, with the zeros on the first channel. A space is a lost pulse.
fn vcd([zero, one]: [&str; 2], messages: &[&str]) -> String {
    let mut text = format!(
        "$timescale 1 us $end\n$var wire 1 a {zero} $end\n$var wire 1 b {one} $end\n\
         $enddefinitions $end\n#0 1a 1b\n"
    );
    for (start, bits) in (50_000..).step_by(500_000).zip(messages) {
        let slots = (start..).step_by(1000).zip(bits.chars());
        for (time, bit) in slots.filter(|(_, bit)| *bit != ' ') {
            let code = if bit == '0' { 'a' } else { 'b' };
            writeln!(text, "#{time} 0{code}\n#{} 1{code}", time + 100).unwrap();
        }
    }
    text + &format!("#{}\n", 500_000 * messages.len())
}

fn door(messages: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("door.vcd", vcd(["CH1", "CH2"], messages));
    sandbox
}

fn diagnoses(sandbox: &Sandbox, flags: &str) -> Vec<String> {
    let line = format!("doctor door.vcd --format json{flags}");
    let report: serde_json::Value =
        serde_json::from_str(&sandbox.run(&words(&line)).stdout).unwrap();
    column(report["diagnoses"].as_array().unwrap(), "/code")
}

#[test]
fn cards_show_and_keys_are_masked_and_neither_is_a_serial_line_or_a_tag() {
    let sandbox = door(&[["0000"; 6], [CARD; 6]].concat());
    let frames = sandbox.decode(&["door.vcd"]);
    assert_eq!(column(&frames, "/protocol"), ["wiegand"; 12]);
    assert_eq!(column(&frames[5..7], "/bits"), ["****", CARD]);
    assert_eq!(column(&frames[5..7], "/fields/card_number"), ["-", "4822"]);
    let frames = sandbox.decode(&["door.vcd", "--show-secrets"]);
    assert_eq!(column(&frames[..1], "/fields/keypress"), ["0"]);
    assert_eq!(diagnoses(&sandbox, ""), [""; 0]);
}

#[test]
fn filters_snapshots_and_diff_go_by_the_card() {
    let sandbox = door(&[CARD, "0111", OTHER_CARD]);
    for filter in ["protocol == wiegand and facility == 61", "id == 07a25ad"] {
        let frames = sandbox.decode(&["door.vcd", "--filter", filter]);
        assert_eq!(column(&frames, "/n"), ["1"]);
    }
    sandbox.run(&words("snapshot door.vcd --update")).exits(0);
    assert!(sandbox.read("door.vcd.snap").contains("keypress=********"));
    sandbox.run(&words("snapshot door.vcd")).exits(0);
    sandbox.write("same.vcd", sandbox.read("door.vcd"));
    sandbox.run(&words("diff door.vcd same.vcd")).exits(0);
    sandbox.write("door.vcd", vcd(["CH1", "CH2"], &[CARD, "0111", CARD]));
    sandbox.run(&words("snapshot door.vcd")).exits(1);
    sandbox.run(&words("diff door.vcd same.vcd")).exits(1);
}

#[test]
fn names_and_roles_tell_which_wire_is_d0() {
    let sandbox = door(&["11100001011101101001010010"]);
    assert_eq!(diagnoses(&sandbox, ""), ["swapped-wires"]);
    assert_eq!(diagnoses(&sandbox, " --channel CH2=d0"), [""; 0]);
    let renamed = sandbox.read("door.vcd").replace("CH1", "white");
    sandbox.write("door.vcd", renamed.replace("CH2", "green"));
    assert_eq!(diagnoses(&sandbox, ""), [""; 0]);
}

#[test]
fn one_wire_alone_is_no_serial_line() {
    let half = CARD.replace('1', " ");
    let sandbox = door(&[half.as_str(); 20]);
    let frames = sandbox.decode(&["door.vcd"]);
    assert_eq!(column(&frames, "/protocol"), ["wiegand"; 20]);
    assert_eq!(diagnoses(&sandbox, ""), ["dead-wire"]);
}

#[test]
fn convert_and_replay_say_why_they_cannot_take_it() {
    let sandbox = door(&[CARD]);
    let converted = sandbox.run(&words("convert door.vcd door.pcapng"));
    converted.exits(2).says("has Wiegand frames only");
    let played = sandbox.run(&words("replay door.vcd --as reader --port ./reader"));
    played.exits(2).says("pulses on two wires");
}

#[test]
#[cfg(target_os = "linux")]
fn the_monitor_shows_a_card() -> anyhow::Result<()> {
    let sandbox = door(&[CARD, "0111"]);
    let mut command = sandbox.command(&["monitor", "door.vcd"]);
    let terminal = crate::pty::Terminal::start(&mut command, 120, 30)?;
    terminal.shows("07A25AD")?;
    terminal.shows("keypress=********")?;
    Ok(())
}
