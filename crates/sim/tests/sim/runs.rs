//! What the dissectors make of the model host's conversations.

use std::collections::BTreeSet;

use tagwire_core::{Frame, Record, Sender};
use tagwire_host::{Dissector, Options};
use tagwire_sim::Scenario;

const HITAG1: &str = "{ id = 'hitag1:12345678', from = 0.3, until = 1.7, every = 2.3 }";
const HITAG2: &str = "{ id = 'hitag2:BC3B8810', from = 0.5, until = 2, every = 2.9, pages = { 1 = '0BADCAFE', 3 = '06112233' } }";
const FACTORY_HITAG2: &str = "{ id = 'hitag2:BC3B8810', from = 0.5, until = 2, every = 2.9 }";

fn records(text: &str) -> Vec<Record> {
    let scenario = Scenario::parse(&format!("version = 1\nduration = 8\n{text}"));
    scenario.unwrap().run().collect()
}

fn decode(text: &str) -> Vec<Frame> {
    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    records(text)
        .iter()
        .for_each(|record| dissector.push(record, &mut frames));
    dissector.finish(&mut frames);
    frames
}

fn findings(frames: &[Frame]) -> BTreeSet<&'static str> {
    frames
        .iter()
        .flat_map(|frame| &frame.findings)
        .map(|finding| finding.code.name())
        .collect()
}

fn ids(frames: &[Frame]) -> BTreeSet<String> {
    frames
        .iter()
        .filter_map(|frame| Some(frame.field("id")?.to_string()))
        .collect()
}

fn assert_healthy(protocol: &str, text: &str, expected_ids: &[&str]) {
    for seed in 0..8 {
        let frames = decode(&format!("protocol = '{protocol}'\nseed = {seed}\n{text}"));
        let odd = frames.iter().find(|frame| !frame.findings.is_empty());
        assert!(odd.is_none(), "seed {seed}, {text}: {odd:#?}");
        assert_eq!(frames.last().unwrap().protocol.name(), protocol);
        assert_eq!(
            ids(&frames),
            expected_ids.iter().map(|id| id.to_string()).collect(),
            "{text}"
        );
    }
}

fn visiting(ids: &[&str]) -> String {
    let tag = |id| format!("[[tag]]\nid = '{id}'\nfrom = 1.01\nuntil = 2.9\nevery = 3.13\n");
    ids.iter().map(tag).collect()
}

#[test]
fn a_healthy_rmxx1_installation_decodes_without_a_finding() {
    let tasks = "[host]\ntasks = ['write', 'authenticate', 'keyinit', 'eeprom', 'antenna', 'fft', 'door']\n";
    let tags = visiting(&[
        "hitag1:11111111",
        "hitag1:22222222",
        "hitag-s:33333333",
        "hitag2:44444444",
        "em4100:0400193CBE",
        "fdx-b:124000270601654",
    ]);
    let expected = [
        "11111111",
        "22222222",
        "33333333",
        "44444444",
        "0400193CBE",
        "124000270601654",
    ];
    assert_healthy("rmxx1", &tags, &expected);
    assert_healthy(
        "rmxx1",
        &format!("{tags}{tasks}set_baud = 57600"),
        &expected,
    );
    assert_healthy("rmxx1", &visiting(&["em4100:0400193CBE"]), &["0400193CBE"]);
}

#[test]
fn a_healthy_bus_decodes_without_a_finding() {
    let text = "reader = [{ node = 1 }, { node = 2 }, { node = 200 }]
        tag = [{ id = 'hitag1:11111111', node = 2 }, { id = 'hitag2:44444444', node = 200 }]
        host = { tasks = ['write', 'keyinit'], set_baud = 19200 }";
    assert_healthy("rmxx1", text, &["11111111", "44444444"]);
}

#[test]
fn a_healthy_vegas_installation_decodes_without_a_finding() {
    let tags = visiting(&["hitag1:11111111", "hitag1:22222222"]);
    let tasks = "[host]\ntasks = ['write', 'authenticate', 'keyinit', 'eeprom', 'antenna', 'door']";
    assert_healthy(
        "vegas",
        &format!("{tags}{tasks}"),
        &["11111111", "22222222"],
    );
}

#[test]
fn a_healthy_scotty_installation_decodes_without_a_finding() {
    let tags = visiting(&[
        "hitag1:11111111",
        "hitag2:44444444",
        "em4100:0400193CBE",
        "fdx-b:124000270601654",
        "tiris:0000000005B29C11",
        "trovan:0001C4A7F2",
        "em4305:55555555",
        "em4x50:66666666",
        "t55xx:E015000012345678",
    ]);
    let expected = [
        "11111111",
        "44444444",
        "0400193CBE",
        "124000270601654",
        "0000000005B29C11",
        "0001C4A7F2",
    ];
    assert_healthy("scotty", &tags, &expected);
    for human in [false, true] {
        let text = format!(
            "tag = [{HITAG1}, {HITAG2}]\nhost = {{ tasks = ['write', 'door'], human = {human} }}"
        );
        assert_healthy("scotty", &text, &["12345678", "BC3B8810"]);
    }
}

#[test]
fn each_mistake_raises_the_finding_that_it_is_named_for() {
    let noise = "fault = [{ kind = 'noise', direction = 'host', rate = 0.05 }]";
    for (protocol, mistake, tag, more) in [
        ("rmxx1", "block-delay", HITAG1, noise),
        ("rmxx1", "char-delay", HITAG1, ""),
        ("rmxx1", "fft-wait", HITAG1, ""),
        ("rmxx1", "checksum-mode", HITAG1, ""),
        ("vegas", "checksum-mode", HITAG1, ""),
        ("rmxx1", "unverified-write", FACTORY_HITAG2, ""),
        ("rmxx1", "reset-during-read", HITAG1, ""),
        ("rmxx1", "out-of-order", HITAG1, ""),
        ("rmxx1", "out-of-order", FACTORY_HITAG2, ""),
        ("scotty", "out-of-order", HITAG2, ""),
        ("rmxx1", "out-of-turn", HITAG1, ""),
        ("vegas", "out-of-turn", HITAG1, ""),
        ("scotty", "out-of-turn", HITAG1, ""),
    ] {
        let text = format!("protocol = '{protocol}'\ntag = [{tag}]\n{more}\n");
        assert!(
            !findings(&decode(&text)).contains(mistake),
            "{protocol} {mistake}, unasked"
        );
        let found = findings(&decode(&format!("{text}host.mistakes = ['{mistake}']")));
        assert!(found.contains(mistake), "{protocol} {mistake}: {found:?}");
    }
}

#[test]
fn each_fault_of_field_and_reader_shows_in_a_status() {
    for (fault, tag, name, status) in [
        ("weak-tag", HITAG1, "select_snr", -3),
        ("antenna-overload", HITAG1, "read_lr_status", -20),
        ("false-collisions", HITAG1, "hts_get_snr_reset", -16),
        ("wrong-key", HITAG1, "mutual_authent", -7),
        ("wrong-key", FACTORY_HITAG2, "ht2_get_snr", -5),
        ("low-energy", HITAG1, "write_page", -4),
        ("eeprom-failure", HITAG1, "ee_read", -10),
    ] {
        let frames = decode(&format!("tag = [{tag}]\nfault = [{{ kind = '{fault}' }}]"));
        let shows = |frame: &&Frame| {
            frame.name == name && frame.status.is_some_and(|shown| shown.code == status)
        };
        assert!(frames.iter().filter(shows).count() > 1, "{fault}");
        assert_eq!(findings(&frames), BTreeSet::new(), "{fault}");
    }
}

#[test]
fn noise_keeps_to_its_direction_and_its_bursts() {
    let frames = decode(
        "fault = [{ kind = 'noise', direction = 'reader', rate = 0.5, from = 1, until = 2, every = 4 }]",
    );
    let damaged: Vec<_> = frames.iter().filter(|frame| frame.is_damaged()).collect();
    let seconds: BTreeSet<_> = damaged
        .iter()
        .map(|frame| frame.time.unwrap().seconds() as u32)
        .collect();
    assert_eq!(seconds, [1, 5].into());
    assert!(damaged.iter().all(|frame| frame.from == Sender::Reader));
}

#[test]
fn a_silent_or_slow_node_leaves_the_others_alone() {
    let frames = decode(
        "reader = [{ node = 1 }, { node = 2 }, { node = 3 }]
        fault = [{ kind = 'silent', node = 2 }, { kind = 'slow', node = 3, delay = 0.3 }]",
    );
    for frame in &frames {
        assert_eq!(
            frame.findings.is_empty(),
            frame.node != Some(2),
            "{frame:?}"
        );
        let slow = frame.latency.map(|latency| latency.as_millis() >= 300);
        assert!(
            slow.is_none_or(|slow| slow == (frame.node == Some(3))),
            "{frame:?}"
        );
    }
}

#[test]
fn each_fault_of_a_bus_does_what_it_says() {
    let bus = "reader = [{ node = 1 }, { node = 2 }]";
    let chunks = |fault: &str| {
        let chunk = |record| match record {
            Record::Chunk(chunk) => Some((chunk.time?.seconds(), chunk.bytes.to_vec())),
            Record::Event(_) => None,
        };
        let records = records(&format!("{bus}\nfault = [{{ {fault} }}]"));
        Vec::from_iter(records.into_iter().filter_map(chunk))
    };
    let (poll, reply) = ([0x83_u8, 0x47, 0x02, 0xC6], [0x83_u8, 0xFD, 0x02, 0x7C]);
    for (fault, expected) in [
        ("kind = 'cut-end', node = 2", &reply[..3]),
        ("kind = 'cut-start', node = 2", &reply[1..]),
        ("kind = 'cut-end', direction = 'host', from = 1", &poll[..3]),
        ("kind = 'floating-bus'", &[0xFF, 0x83, 0xFD, 0x02, 0x7C]),
    ] {
        assert!(chunks(fault).iter().any(|it| it.1 == expected), "{fault}");
    }
    let stalled = chunks("kind = 'host-stall', from = 2, until = 6");
    assert!(
        !stalled.iter().any(|it| (2.2..6.0).contains(&it.0)) && stalled.last().unwrap().0 > 7.0
    );
    let dropped = chunks("kind = 'node-dropped', node = 2, from = 2");
    let last_poll = dropped.iter().rfind(|it| it.1 == poll).unwrap().0;
    assert!((1.7..2.1).contains(&last_poll), "{last_poll}");
}

#[test]
fn two_nodes_at_one_address_garble_each_other() {
    let frames = decode("reader = [{ node = 1 }, { node = 2 }, { node = 2 }]");
    let after = |node| {
        frames
            .windows(2)
            .filter(move |pair| pair[0].from == Sender::Host && pair[0].node == Some(node))
    };
    assert!(after(1).all(|pair| pair[1].findings.is_empty()));
    assert!(after(2).filter(|pair| pair[1].is_damaged()).count() * 2 > after(2).count());
}

#[test]
fn a_seed_repeats_and_another_differs() {
    let run = |seed| {
        records(&format!(
            "seed = {seed}\ntag = [{HITAG1}]\nfault = [{{ kind = 'lost-bytes' }}]"
        ))
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
    assert!(run(1).is_sorted_by_key(Record::time));
}
