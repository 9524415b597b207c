//! `synth`, and `decode` on waveforms and air bits.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, column, repository, shared};

const FOB: &str = "0400193CBE";

fn ids(frames: &[Value]) -> Vec<String> {
    let mut ids = column(frames, "/fields/id");
    ids.retain(|id| id != "-");
    ids.dedup();
    ids
}

fn codes(frames: &[Value]) -> BTreeSet<String> {
    let findings = frames
        .iter()
        .map(|frame| frame["findings"].as_array().unwrap());
    findings.flat_map(|found| column(found, "/code")).collect()
}

fn synth(sandbox: &Sandbox, arguments: &str) {
    let arguments: Vec<&str> = ["synth", "--force"]
        .into_iter()
        .chain(arguments.split(' '))
        .collect();
    sandbox.run(&arguments).exits(0);
}

#[test]
fn each_kind_of_file_decodes_with_no_hint() {
    let sandbox = Sandbox::new();
    for (tag, options) in [
        ("em4100:0400193CBE", "--clock-error 5"),
        ("fdx-b:276098100123456", "--clock-error -5"),
        ("tiris:00000000002DC647", "--snr 20"),
        ("trovan:0001C2F3A4", "--seed 1"),
    ] {
        for file in ["a.pm3", "a.wav", "a.csv", "a.sr", "a.vcd"] {
            synth(&sandbox, &format!("{tag} {file} {options}"));
            // The kind of a file is told from its content.
            fs::rename(sandbox.path(file), sandbox.path("capture")).unwrap();
            let frames = sandbox.decode(&["capture"]);
            let (protocol, id) = tag.split_once(':').unwrap();
            assert_eq!(ids(&frames), [id], "{file}");
            assert!(
                frames.iter().all(|frame| frame["protocol"] == protocol),
                "{tag} {file}"
            );
            assert!(
                frames[0]["fields"]["clock"].is_number()
                    && frames[0]["fields"]["snr_db"].is_number()
            );
        }
    }
}

#[test]
fn a_tag_that_leaves_and_one_that_arrives_each_have_their_time() {
    let sandbox = Sandbox::new();
    synth(
        &sandbox,
        "em4100:0400193CBE fdx-b:276098100123456 two.wav --duration 300ms --snr -3",
    );
    let frames = sandbox.decode(&["two.wav"]);
    assert_eq!(ids(&frames), [FOB, "276098100123456"]);
    for frame in &frames {
        assert_eq!(
            frame["time"].as_f64() < Some(0.3),
            frame["protocol"] == "em4100"
        );
    }
}

#[test]
fn a_table_without_a_rate_asks_for_one() {
    let sandbox = Sandbox::new();
    synth(&sandbox, "em4100:0400193CBE a.csv --sample-rate 50k");
    let table = sandbox.read("a.csv");
    let levels = table
        .lines()
        .map(|row| format!("{}\n", row.split_once(',').unwrap().1));
    sandbox.write("bare.csv", levels.collect::<String>());
    sandbox
        .run(&["decode", "bare.csv"])
        .exits(2)
        .says("--sample-rate");
    assert_eq!(
        ids(&sandbox.decode(&["bare.csv", "--sample-rate", "50k"])),
        [FOB]
    );
}

#[test]
fn noise_gives_no_frame_and_says_so() {
    let sandbox = Sandbox::new();
    synth(&sandbox, "em4100:0400193CBE a.wav --snr -60");
    let ran = sandbox.run(&["decode", "a.wav"]).exits(0).says("no tag");
    assert_eq!(ran.stdout, "");
}

#[test]
fn an_unknown_tag_is_ambiguous_until_its_modulation_is_picked() {
    let (sandbox, payload) = (Sandbox::new(), format!("{:032b}", 0xC0FF_EE42_u32));
    for (modulation, file) in [("biphase", "a.pm3"), ("biphase", "a.sr"), ("fsk2a", "a.sr")] {
        synth(
            &sandbox,
            &format!("raw:C0FFEE42 {file} --modulation {modulation} --clock 50"),
        );
        let unhinted = &sandbox.decode(&[file])[0];
        assert_eq!(unhinted["protocol"], "raw");
        assert_eq!(unhinted["fields"]["nominal_clock"], 50);
        assert!(
            unhinted["fields"]["alternatives"]
                .as_str()
                .unwrap()
                .contains(modulation)
        );

        let hinted = &sandbox.decode(&[file, "--modulation", modulation])[0];
        assert_eq!(hinted["fields"]["ambiguous"], Value::Null);
        assert!(hinted["bits"].as_str().unwrap().contains(&payload));
    }
}

#[test]
fn a_hitag2_password_is_masked_in_the_bits_too() {
    let sandbox = Sandbox::new();
    synth(&sandbox, "hitag2:BC3B8810 a.wav --carrier");
    for format in ["text", "tree", "json", "csv"] {
        let shows = |flags: &[&str]| {
            let arguments = [&["decode", "a.wav", "--format", format], flags].concat();
            let shown = sandbox.run(&arguments).exits(0).stdout.replace(' ', "");
            assert!(shown.contains("BC3B8810") && shown.contains("factory-secret"));
            shown.contains("4D494B52") || shown.contains(&format!("{:032b}", 0x4D49_4B52))
        };
        assert!(!shows(&[]) && shows(&["--show-secrets"]), "{format}");
    }
}

/// A published session under the factory key: a login with a nonce of 0, and a read of page 0.
#[test]
fn a_typed_crypto_session_needs_the_right_key() {
    let sandbox = Sandbox::new();
    let session = format!(
        "reader: 11000\ntag: 11111 {:032b}\nreader: {:064b}\ntag: 11111 {:032b}\n\
         reader: 0100111011\ntag: 11111 {:032b}\n",
        0x10BD_A810, 0x1D1F_E049, 0x46FE_CBFF, 0x9CBC_150F_u32
    );
    sandbox.write("session.txt", session);
    sandbox.write("key", "4F4E4D494B52\n");
    for flags in [&[][..], &["--key", "4F4E4D494B52"], &["--key-file", "key"]] {
        let frames = sandbox.decode(&[&["session.txt"], flags].concat());
        assert_eq!(column(&frames, "/name")[5], "read_page");
        assert_eq!(column(&frames, "/fields/data")[5], "10BDA810");
        assert!(codes(&frames).contains("factory-secret"));
    }
    let frames = sandbox.decode(&["session.txt", "--key", "010203040506", "--show-secrets"]);
    assert_eq!(codes(&frames), ["wrong-key".to_owned()].into());
    assert_eq!(column(&frames, "/fields/data"), ["-"; 6]);
}

#[test]
fn synth_refuses_what_it_cannot_make() {
    let sandbox = Sandbox::new();
    sandbox.write("kept.wav", "mine");
    for (arguments, complaint) in [
        ("mifare:00 a.wav", "KIND is one of em4100"),
        ("em4100:12 a.wav", "10 hex digits"),
        ("fdx-b:999999999999999 a.wav", "up to 274877906943"),
        ("em4100:0400193CBE a.mp3", ".wav"),
        ("em4100:0400193CBE a.wav --duration 1h", "50 million"),
        (
            "em4100:0400193CBE a.wav --carrier --sample-rate 48k",
            "500 kHz",
        ),
        ("hitag2:BC3B8810 a.wav --clock 16", "only em4100 and raw"),
        ("em4100:0400193CBE kept.wav", "kept.wav"),
    ] {
        let arguments: Vec<&str> = ["synth"].into_iter().chain(arguments.split(' ')).collect();
        sandbox.run(&arguments).exits(2).says(complaint);
    }
    assert!(!sandbox.path("a.wav").exists());
    assert_eq!(sandbox.read("kept.wav"), "mine");
}

#[test]
fn the_sample_waveforms_hold_what_their_rows_say() {
    let sandbox = Sandbox::new();
    let readme = fs::read_to_string(repository("captures/README.md")).unwrap();
    let rows: Vec<&str> = readme
        .lines()
        .filter(|row| row.starts_with("| `air-"))
        .collect();
    assert!(rows.len() >= 5);
    for row in rows {
        // The file's name, its protocol, and then its IDs.
        let quoted: Vec<&str> = row.split('`').skip(1).step_by(2).collect();
        let path = repository("captures").join(quoted[0]);
        let frames = sandbox.decode(&[path.to_str().unwrap()]);
        assert_eq!(frames[0]["protocol"], quoted[1]);
        assert_eq!(ids(&frames), quoted[2..]);
    }
}

/// The air crate's tests hold these captures to the rest of the table.
#[test]
#[ignore = "needs ../shared"]
fn each_real_capture_gives_its_own_id_and_no_other() {
    const CARDS: [&str; 6] = [
        "hid-prox",
        "awid",
        "jablotron",
        "viking",
        "presco",
        "indala",
    ];
    let sandbox = Sandbox::new();
    let table = fs::read_to_string(shared("corpus/air/truth.tsv")).unwrap();
    assert!(table.lines().count() > 40);
    for row in table.lines().skip(1) {
        let cells: Vec<&str> = row.split(['\t', ' ']).collect();
        let path = shared("corpus/air").join(cells[0]);
        let frames = sandbox.decode(&[path.to_str().unwrap()]);
        // The table gives no ID for a card, and only says that it is of no other family.
        let is_card =
            |it: &Value| cells[1] == "none" && CARDS.iter().any(|card| it["protocol"] == *card);
        let air: Vec<Value> = frames
            .into_iter()
            .filter(|it| it["bits"].is_string() && !is_card(it))
            .collect();
        assert_eq!(
            ids(&air),
            Vec::from_iter(cells[2].strip_prefix("id=")),
            "{}",
            cells[0]
        );
        assert!(cells[1] == "none" || air.iter().any(|frame| frame["protocol"] == cells[1]));
    }
}
