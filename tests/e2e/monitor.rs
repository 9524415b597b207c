//! `monitor` and `demo`, in a real pty.
#![cfg(target_os = "linux")]

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rustix::process::Signal;
use tagwire_link::Connection;

use crate::pty::Terminal;
use crate::support::{Sandbox, column, plug, wait_until};

const GET_SNR: &[u8] = &[0x02, 0x47, 0x45];
const NO_TAG: &[u8] = &[0x02, 0xFD, 0xFF];
const SERIAL: &[u8] = &[0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];

/// An idle poll, a tag, and a HITAG 2 password that is read.
const GATE: &str = "0.0 > 02 47 45\n0.03 < 02 FD FF\n0.2 > 02 47 45\n0.23 < 07 00 78 56 34 12 00 0F\n\
    0.4 > 03 80 00 83\n0.43 < 07 00 C4 72 1E 1B 06 B2\n0.6 > 03 82 01 80\n0.63 < 06 00 53 45 43 52 01\n";

fn gate() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("gate.txt", GATE);
    sandbox
}

fn start(sandbox: &Sandbox, line: &str) -> Result<Terminal> {
    Terminal::start(
        &mut sandbox.command(&line.split(' ').collect::<Vec<_>>()),
        80,
        24,
    )
}

fn quit(terminal: &mut Terminal) -> Result<()> {
    terminal.press("q")?;
    assert_eq!(
        terminal.ends_restored()?.code(),
        Some(0),
        "{}",
        terminal.screen()
    );
    Ok(())
}

/// Returns once the monitor has read `bytes`.
fn send(line: &Connection, bytes: &[u8]) {
    assert_eq!(line.write(bytes).unwrap(), bytes.len());
    assert!(line.drain(Duration::from_secs(60)).unwrap());
}

#[test]
fn every_way_out_restores_the_terminal() -> Result<()> {
    let sandbox = gate();
    let signals = [Signal::TERM, Signal::INT, Signal::HUP, Signal::QUIT];
    for way in [Ok("q"), Ok("\x03"), Ok("fstat\x03")]
        .into_iter()
        .chain(signals.map(Err))
    {
        let mut terminal = start(&sandbox, "monitor gate.txt")?;
        terminal.shows("id=12345678")?;
        assert!(terminal.output().parser.screen().alternate_screen());
        match way {
            Ok(keys) => drop(terminal.press(keys)?),
            Err(signal) => terminal.signal(signal)?,
        }
        assert_eq!(terminal.ends_restored()?.code(), Some(0), "{way:?}");
    }
    Ok(())
}

/// Runs itself again in a pty, where it shows a monitor that panics on the thread that is named.
#[test]
fn a_panic_restores_the_terminal_and_can_be_read() -> Result<()> {
    const PLACE: &str = "TAGWIRE_TEST_PANIC";
    if let Ok(place) = std::env::var(PLACE) {
        let is_on_screen = place == "screen";
        let records = std::iter::from_fn(move || is_on_screen.then_some(None).expect("on purpose"));
        let source =
            tagwire_tui::Source::simulation(place, Default::default(), records, Duration::ZERO);
        let options = tagwire_tui::Options {
            filter: None,
            show_secrets: false,
            meter: false,
            save: Arc::new(|_| Ok(String::new())),
            must_end: Box::new(move || (!is_on_screen).then_some(false).expect("on purpose")),
        };
        tagwire_tui::run(source, options)?;
        return Ok(());
    }
    for place in ["screen", "feed"] {
        let mut again = Command::new(std::env::current_exe()?);
        again
            .args(["monitor::a_panic_restores", "--nocapture"])
            .env(PLACE, place)
            .env("RUST_BACKTRACE", "0");
        let mut terminal = Terminal::start(&mut again, 80, 60)?;
        assert!(!terminal.ends_restored()?.success());
        assert!(
            terminal.screen().contains("on purpose"),
            "{}",
            terminal.screen()
        );
        assert!(String::from_utf8_lossy(&terminal.output().bytes).contains("\x1b[?1049h"));
    }
    Ok(())
}

#[test]
fn an_error_is_said_on_the_restored_terminal() -> Result<()> {
    let sandbox = gate();
    sandbox.write("long.txt", format!("{GATE}1 > {}\n", "00".repeat(9 << 20)));
    let mut terminal = start(&sandbox, "monitor long.txt")?;
    terminal
        .shows("id=12345678")?
        .shows("not read to its end")?
        .press("q")?;
    assert_eq!(terminal.ends_restored()?.code(), Some(2));
    terminal.shows("error: long.txt")?;

    for (line, said) in [
        ("monitor missing.txt", "missing.txt"),
        ("monitor gate.txt --filter stauts", "did you mean"),
    ] {
        let mut terminal = start(&sandbox, line)?;
        assert_eq!(terminal.ends_restored()?.code(), Some(2));
        terminal.shows(said)?;
    }
    Ok(())
}

#[test]
fn without_a_terminal_it_points_elsewhere_and_makes_no_file() {
    let sandbox = gate();
    let _line = plug(&sandbox, "tap");
    for arguments in [
        &["monitor", "gate.txt"][..],
        &["monitor", "--tap", "tap", "-w", "new.pcapng"],
    ] {
        let ran = sandbox
            .run(arguments)
            .exits(2)
            .says("tagwire decode")
            .says("tagwire sniff");
        assert_eq!(ran.stdout, "");
    }
    assert!(!sandbox.path("new.pcapng").exists());
    sandbox.run(&["monitor"]).exits(2).says("tagwire demo");
    sandbox
        .run(&["monitor", "gate.txt", "--tap", "tap"])
        .exits(2)
        .says("cannot be used with");
}

#[test]
fn it_follows_any_resize_and_the_mouse() -> Result<()> {
    let sandbox = gate();
    let mut terminal = Terminal::start(&mut sandbox.command(&["monitor", "gate.txt"]), 200, 60)?;
    terminal.shows("id=12345678")?;
    for (columns, rows) in [(1, 1), (0, 0), (200, 2), (3, 60), (20, 5)] {
        let written = terminal.output().bytes.len();
        terminal.resize(columns, rows)?;
        terminal
            .press("j\t2314?\x1b[Z1g")?
            .wait_until("a drawing", |output| output.bytes.len() > written)?;
    }
    terminal.resize(80, 24)?;
    terminal.wait_until("80 columns", |output| {
        output
            .parser
            .screen()
            .rows(0, 80)
            .any(|row| row.contains("8 frames"))
    })?;
    terminal
        .press("\x1b[<0;30;7M\x1b[<0;30;7m")?
        .shows("Frame 4: reader get_snr")?;
    quit(&mut terminal)
}

#[test]
fn no_color_is_obeyed_and_the_wire_cannot_write_to_the_terminal() -> Result<()> {
    let sandbox = gate();
    // The version is ESC ] 0 ; p w n BEL, which would set the window's title.
    let version = "1 > 02 56 54\n1.03 < 1D 00 1B 5D 30 3B 70 77 6E 07 30 31 2D 30 37 2D 30 32 30 30 30 30 30 30 31 32 33 34 35 0B\n";
    sandbox.write("\x1b]0;name\x07.txt", format!("{GATE}{version}"));
    for has_colour in [true, false] {
        let mut command = sandbox.command(&["monitor", "\x1b]0;name\x07.txt"]);
        command.env("NO_COLOR", if has_colour { "" } else { "1" });
        let mut terminal = Terminal::start(&mut command, 120, 30)?;
        terminal
            .shows(r"\x1B]0;pwn\x07")?
            .shows(r"\x1B]0;name\x07")?
            .press("G")?
            .shows("Frame 10")?;
        quit(&mut terminal)?;
        let written = String::from_utf8_lossy(&terminal.output().bytes).into_owned();
        assert!(!written.contains("\x1b]") && !written.contains('\x07'));
        assert_eq!(written.contains("38;5;"), has_colour);
    }
    Ok(())
}

#[test]
fn a_live_line_is_recorded_through_a_pause_with_its_marks() -> Result<()> {
    let sandbox = Sandbox::new();
    let (host, reader) = (plug(&sandbox, "host"), plug(&sandbox, "reader"));
    let line = "monitor --host-tap host --reader-tap reader -w gate.pcapng --protocol rmxx1 --no-reply-after 90s";
    let mut terminal = start(&sandbox, line)?;
    terminal
        .shows("host + reader  9600 baud")?
        .shows("link up")?
        .shows("recording gate.pcapng")?;
    let exchange = |reply| {
        send(&host, GET_SNR);
        send(&reader, reply);
    };
    exchange(NO_TAG);
    terminal.shows("no tag")?.press(" ")?.shows("PAUSED")?;
    exchange(SERIAL);
    terminal.shows("2 new")?;
    assert!(!terminal.screen().contains("12345678"));
    terminal
        .press(" ")?
        .shows("id=12345678")?
        .press("mdoor stuck\r")?
        .shows("Marked in gate.pcapng")?;
    drop(reader);
    terminal.shows("LINK DOWN")?;
    terminal.signal(Signal::TERM)?;
    assert_eq!(terminal.ends_restored()?.code(), Some(0));
    terminal.shows("in gate.pcapng")?;

    let frames = sandbox.decode(&["gate.pcapng"]);
    assert_eq!(
        column(&frames, "/fields/id")[..4],
        ["-", "-", "-", "12345678"]
    );
    assert!(
        column(&frames, "/comments/0").contains(&"door stuck".to_owned()),
        "{frames:?}"
    );
    Ok(())
}

#[test]
fn the_meter_shows_a_tag_and_rings_for_it() -> Result<()> {
    let sandbox = Sandbox::new();
    let tap = plug(&sandbox, "tap");
    let mut terminal = start(&sandbox, "monitor --tap tap --meter")?;
    terminal
        .shows("No read or miss")?
        .press("b")?
        .shows("bell off")?;
    wait_until("the bell", || {
        send(&tap, &[GET_SNR, SERIAL].concat());
        terminal.output().bytes.contains(&0x07) && terminal.screen().contains("12345678")
    });
    quit(&mut terminal)
}

#[test]
fn a_stalled_terminal_does_not_hold_up_the_recording() -> Result<()> {
    let sandbox = Sandbox::new();
    let tap = plug(&sandbox, "tap");
    let mut terminal = start(&sandbox, "monitor --tap tap -w gate.txt")?;
    terminal.shows("Waiting for traffic")?;
    // While this is held, nothing reads the pty, and redrawing soon fills it.
    let stall = terminal.output();
    for round in 1..=60 {
        terminal.press("\x0c")?;
        send(&tap, &[GET_SNR, SERIAL].concat());
        wait_until("the recording", || {
            sandbox.read("gate.txt").matches("78 56 34 12").count() == round
        });
    }
    drop(stall);
    terminal.shows("120 frames")?;
    quit(&mut terminal)
}

#[test]
fn the_filtered_frames_are_saved_with_their_marks() -> Result<()> {
    let sandbox = gate();
    let mut terminal = start(&sandbox, "monitor gate.txt --filter n==4||n==8")?;
    terminal
        .shows("2 shown")?
        .shows("No fault found")?
        .press("mthe fob\r")?
        .shows("# the fob")?;
    terminal
        .press("s\r")?
        .shows("Saved 4 frames in frames-1.pcapng")?;
    terminal
        .press("sshown.json\r")?
        .shows("Saved 2 frames in shown.json")?;
    terminal
        .press("s\x15nowhere/x.txt\r")?
        .shows("Not saved: cannot write nowhere/x.txt")?;
    terminal.press("mforgotten\r")?.shows("Marked")?;
    terminal.press("q")?.shows("1 mark not saved")?;
    quit(&mut terminal)?;
    terminal.shows("this mark was not saved: frame 4: forgotten")?;
    assert!(!terminal.screen().contains("the fob"));

    let frames = sandbox.decode(&["frames-1.pcapng", "--show-secrets"]);
    assert_eq!(
        column(&frames, "/raw"),
        ["024745", "070078563412000F", "03820180", "06005345435201"]
    );
    assert_eq!(column(&frames, "/comments/0"), ["-", "the fob", "-", "-"]);
    assert!(
        sandbox
            .read("shown.json")
            .contains(r#""raw":"0600**********""#)
    );
    for name in ["frames-1.pcapng", "shown.json"] {
        assert_eq!(
            sandbox.path(name).metadata()?.permissions().mode() & 0o777,
            0o600
        );
    }
    assert_eq!(sandbox.read("gate.txt"), GATE);
    Ok(())
}

#[test]
fn a_copy_reaches_the_terminal_masked() -> Result<()> {
    let sandbox = gate();
    let mut terminal = start(&sandbox, "monitor gate.txt")?;
    terminal
        .shows("No fault found")?
        .press("GY")?
        .shows("Sent 7 bytes")?;
    quit(&mut terminal)?;
    // `06 00 ** ** ** ** **`
    let sequence = "\x1b]52;c;MDYgMDAgKiogKiogKiogKiogKio=\x1b\\";
    assert!(String::from_utf8_lossy(&terminal.output().bytes).contains(sequence));
    Ok(())
}

#[test]
fn a_capture_of_both_links_has_a_tie_and_a_signal() -> Result<()> {
    let sandbox = Sandbox::new();
    let synth = [
        "synth",
        "hitag2:BC3B8810",
        "both.sr",
        "--reader",
        "rmxx1",
        "--reports",
        "none",
    ];
    sandbox.run(&synth).exits(0);
    let mut terminal = start(&sandbox, "monitor both.sr")?;
    terminal
        .shows("[links-disagree]")?
        .press("aa4")?
        .shows("Signal of frame 3")?
        .shows("─ id=BC3B8810 ─")?;
    terminal
        .press("s\x15line.pcapng\r")?
        .shows("Saved 2 frames in line.pcapng, without 6 air frames")?;
    quit(&mut terminal)
}

#[test]
fn the_demo_runs_live_and_finds_its_faults() -> Result<()> {
    let mut terminal = start(&Sandbox::new(), "demo")?;
    terminal
        .shows("following")?
        .press("2")?
        .shows("CAFE0042")?
        .press("3")?
        .shows("weak-tag")?;
    let count = || terminal.screen().lines().nth(1).map(str::to_owned);
    let before = count();
    wait_until("more frames", || count() != before);
    quit(&mut terminal)
}

#[test]
fn without_a_terminal_the_demo_prints_a_short_run() {
    let ran = Sandbox::new().run(&["demo"]).exits(0).says("simulated");
    for text in ["no tag", "id=12345678", "[error bad-", "[error no-reply"] {
        assert!(ran.stdout.contains(text), "no {text} in {}", ran.stdout);
    }
    assert!(ran.stdout.lines().count() < 120 && !ran.stdout.contains('\x1b'));
}
