//! The scenario format: what it reads, and how it refuses.

use tagwire_core::Frame;
use tagwire_host::{Dissector, Options};
use tagwire_sim::{MAX_SCENARIO_BYTES, Overrides, Scenario};

const VERSION_1: &str = include_str!("../samples/version-1.toml");

#[test]
fn version_1_keeps_its_meaning() {
    let scenario = Scenario::parse(VERSION_1).unwrap();
    assert_eq!(scenario.protocol().name(), "rmxx1");
    assert_eq!(scenario.info().baud, Some(19200));
    assert_eq!(scenario.info().comments[0], "Two gates");
    let unreadable: Vec<_> = scenario
        .unreadable_tags()
        .map(|id| id.to_string())
        .collect();
    assert_eq!(unreadable, ["tiris:0000000005B29C11"]);

    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    for record in scenario.run() {
        dissector.push(&record, &mut frames);
    }
    dissector.finish(&mut frames);
    let seconds = |frame: &Frame| frame.time.unwrap().seconds();
    let with = |name: &'static str, value: &'static str| {
        let has = move |frame: &&Frame| frame.field(name).is_some_and(|it| it.to_string() == value);
        frames.iter().filter(has)
    };
    assert_eq!(with("reader_serial", "GATE0000001").count(), 1);
    let reads: Vec<f64> = with("data", "00004711").map(seconds).collect();
    assert!(reads.iter().all(|time| (1.0..3.6).contains(&(time % 5.0))));
    assert!(reads[0] < 2.0 && reads[reads.len() - 1] > 6.0);
    let mut of_node_2 = frames
        .iter()
        .filter(|it| it.node == Some(2) && it.status.is_some());
    let refusal = of_node_2.next().unwrap();
    assert_eq!(refusal.status.unwrap().code, -1);
    assert!(refusal.latency.unwrap().as_millis() >= 50);
    let damage = frames.iter().find(|frame| frame.is_damaged()).unwrap();
    assert!((10.0..11.0).contains(&seconds(damage)));
    assert!((11.0..14.0).contains(&seconds(&frames[frames.len() - 1])));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (from, to, message) in [
        (
            "version = 1",
            "version = 2\nnew = 1",
            "line 2: `version`: this tagwire reads version 1, not 2",
        ),
        (
            "\"rmxx1\"",
            "\"hitag2\"",
            "line 4: `protocol`: expected one of ",
        ),
        (
            "baud = 19200",
            "baud = 1200",
            "line 5: `baud`: expected one of [9600, ",
        ),
        (
            "\"rmxx1\"",
            "\"vegas\"",
            "line 5: `baud`: vegas readers have no rate but 9600",
        ),
        (
            "duration = 12",
            "duration = -1",
            "line 7: `duration`: expected seconds",
        ),
        ("proximity", "proximty", "line 12: unknown field `proximty`"),
        (
            "hitag2:BC3B8810",
            "hitag2:BC3B88",
            "line 21: `id`: expected hitag2: and 8 hex digits",
        ),
        (
            "node = 1\npages",
            "node = 3\npages",
            "line 22: `node`: no reader has this address",
        ),
        (
            "4 = \"0000",
            "8 = \"0000",
            "line 23: `pages`: a hitag2 tag has 8 pages",
        ),
        (
            "until = 3.5",
            "until = 0.5",
            "line 25: `until`: expected a time after `from`",
        ),
        (
            "every = 5",
            "every = 2",
            "line 26: `every`: expected more than",
        ),
        (
            "rate = 0.5",
            "rate = 50",
            "line 34: `rate`: expected a probability",
        ),
        (
            "kind = \"slow\"",
            "kind = \"silent\"",
            "line 43: `delay`: only for slow and brown-out",
        ),
    ] {
        let error = Scenario::parse(&VERSION_1.replacen(from, to, 1)).unwrap_err();
        assert!(error.to_string().starts_with(message), "{error}");
    }
}

#[test]
fn line_endings_and_no_break_spaces_change_nothing() {
    let run = |text: &str| Scenario::parse(text).unwrap().run().collect::<Vec<_>>();
    for (from, to) in [("\n", "\r\n"), ("\n", "\r"), (" =", "\u{A0}=")] {
        assert_eq!(run(&VERSION_1.replace(from, to)), run(VERSION_1), "{to:?}");
    }
    let error = Scenario::parse("version = 1\r\nduration = '5s'").unwrap_err();
    assert_eq!(error.line, Some(2));
    assert!(error.message.ends_with("a number, without quotes or unit"));
}

#[test]
fn no_cut_of_a_scenario_panics_and_its_size_is_bounded() {
    let cuts = (0..VERSION_1.len()).map(|len| Scenario::parse(&VERSION_1[..len]));
    assert!(cuts.filter(Result::is_err).count() > VERSION_1.len() / 2);
    let long = format!("version = 1\n#{}", "x".repeat(MAX_SCENARIO_BYTES));
    let error = Scenario::parse(&long).unwrap_err().to_string();
    assert!(error.contains("at most 1048576 bytes"), "{error}");
    let crowd = format!("version = 1\n{}", "[[reader]]\n".repeat(256));
    let error = Scenario::parse(&crowd).unwrap_err().to_string();
    assert!(error.contains("at most 255"), "{error}");
}

#[test]
fn the_command_line_wins_over_the_file() {
    let overrides = Overrides {
        protocol: tagwire_spec::reader_named("vegas").map(|it| it.protocol),
        tags: vec!["em4100:0400193cbe".parse().unwrap()],
        ..Overrides::default()
    };
    let scenario = Scenario::parse_with("version = 1\nprotocol = 'scotty'", overrides).unwrap();
    assert_eq!(scenario.protocol().name(), "vegas");
    assert_eq!(scenario.unreadable_tags().count(), 1);
}

#[test]
fn an_error_quotes_no_pasted_key() {
    for pasted in [
        "seed = '06 4B 4D 49 4B 52 1E'",
        "baud = 4912966490420",
        "064B4D494B521E = 1",
        "4D494B52 = x",
        "protocol = '064B4D494B521E'",
        "fault = [{ kind = '064B4D494B521E' }]",
        "reader = [{ secrets = '4D494B52' }]",
        "reader = [{ secrets = { key_a = 1296649042 } }]",
    ] {
        let error = Scenario::parse(&format!("version = 1\n{pasted}")).unwrap_err();
        let error = error.to_string();
        assert!(error.starts_with("line 2: "), "{error}");
        assert!(!error.contains("49"), "{error}");
    }
}
