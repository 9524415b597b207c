//! Tags from other recorders, and a card on the air beside the same card on the wire.

use std::fmt::Write;

use serde_json::Value;

use crate::support::{Sandbox, column, words};

/// The frame of an EM4100 with the ID 0400193CBE.
const EM4100: &str = "FF812000E46C5FAC";

fn bits(hex: &str) -> Vec<bool> {
    let digits = hex.chars().map(|digit| digit.to_digit(16).unwrap());
    digits
        .flat_map(|it| [8, 4, 2, 1].map(|bit| it & bit != 0))
        .collect()
}

/// The microseconds of each level in turn, from a high one on, where each of `chips` takes `micros`.
fn levels(chips: &[bool], micros: usize) -> Vec<usize> {
    let runs = chips.chunk_by(|a, b| a == b).skip_while(|run| !run[0]);
    runs.map(|run| run.len() * micros).collect()
}

fn manchester(hex: &str, repeats: usize) -> Vec<usize> {
    let halves = bits(hex)
        .repeat(repeats)
        .into_iter()
        .flat_map(|it| [it, !it]);
    levels(&Vec::from_iter(halves), 256)
}

/// A Flipper Zero's raw file of `levels`, whose high ones come out `skew` microseconds short.
fn flipper_raw(drive: f32, levels: &[usize], skew: usize) -> Vec<u8> {
    let header = [1, drive.to_bits(), 0.5_f32.to_bits(), 2048].map(u32::to_le_bytes);
    let mut file = [b"RIFL", header.as_flattened()].concat();
    for pulses in levels.as_chunks().0.chunks(400) {
        let numbers = pulses
            .iter()
            .flat_map(|[high, low]| [high - skew, high + low]);
        let leb128 = |number: usize| [number as u8 | 0x80, (number >> 7) as u8];
        file.extend((4 * pulses.len() as u32).to_le_bytes());
        file.extend(numbers.flat_map(leb128));
    }
    file
}

/// The distinct values of a column.
fn distinct(frames: &[Value], pointer: &str) -> Vec<String> {
    let mut values = column(frames, pointer);
    values.dedup();
    values
}

#[test]
fn a_flippers_raw_file_gives_its_tag_or_says_that_it_is_empty() {
    let sandbox = Sandbox::new();
    sandbox.write("a.ask.raw", flipper_raw(125e3, &manchester(EM4100, 4), 40));
    assert_eq!(
        distinct(&sandbox.decode(&["a.ask.raw"]), "/fields/id"),
        ["0400193CBE"]
    );
    sandbox.write(
        "a.psk.raw",
        flipper_raw(62.5e3, &levels(&bits(EM4100).repeat(8), 256), 110),
    );
    let frames = sandbox.decode(&["a.psk.raw"]);
    assert_eq!(distinct(&frames, "/fields/id"), ["0400193CBE"]);
    assert_eq!(distinct(&frames, "/fields/modulation"), ["psk1"]);
    sandbox.write("b.ask.raw", flipper_raw(125e3, &[], 0));
    let ran = sandbox.run(&words("decode b.ask.raw")).exits(0);
    ran.says("not a single pulse").says(".psk.raw");
}

#[test]
fn bare_samples_need_their_rate_and_durations_do_not() {
    let (sandbox, levels) = (Sandbox::new(), manchester(EM4100, 4));
    let each = levels.iter().zip([0xC0_u8, 0xA0].into_iter().cycle());
    let samples = each.flat_map(|(micros, level)| vec![level; micros / 8]);
    sandbox.write("sniff.bin", Vec::from_iter(samples));
    let ran = sandbox.run(&words("decode sniff.bin")).exits(2);
    ran.says("unsigned 8-bit samples").says("--sample-rate");
    sandbox.write("edges.txt", format!("{levels:?}"));
    sandbox.write(
        "ticks.txt",
        format!("{:?}", Vec::from_iter(levels.iter().map(|it| it * 16))),
    );
    for line in [
        "sniff.bin --sample-rate 125k",
        "edges.txt",
        "ticks.txt --sample-rate 16M",
    ] {
        assert_eq!(
            distinct(&sandbox.decode(&words(line)), "/fields/id"),
            ["0400193CBE"]
        );
    }
}

/// A logic analyzer's recording of a tag's `levels`, and of `word` on Wiegand wires 0.15 s later.
fn door(levels: &[usize], word: &str) -> Sandbox {
    let (mut changes, mut time) = (vec![(0, "1b".to_owned()), (0, "1c".to_owned())], 50_000);
    for (micros, level) in levels.iter().zip([1, 0].into_iter().cycle()) {
        changes.push((time, format!("{level}a")));
        time += micros;
    }
    for (start, bit) in (200_000..).step_by(1000).zip(word.chars()) {
        let wire = if bit == '0' { 'b' } else { 'c' };
        changes.extend([
            (start, format!("0{wire}")),
            (start + 50, format!("1{wire}")),
        ]);
    }
    changes.sort();
    let mut text = "$timescale 1 us $end\n$var wire 1 a coil $end\n$var wire 1 b D0 $end\n\
                    $var wire 1 c D1 $end\n$enddefinitions $end\n#0 0a\n"
        .to_owned();
    for (time, change) in changes {
        writeln!(text, "#{time} {change}").unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox.write("door.vcd", text + "#600000\n");
    sandbox
}

/// The doctor's account of both links.
fn links(sandbox: &Sandbox, files: &str) -> Value {
    let ran = sandbox.run(&words(&format!("doctor {files} --format json")));
    serde_json::from_str::<Value>(&ran.stdout).unwrap()["links"].take()
}

fn verdict(links: &Value) -> &str {
    links["verdict"].as_str().unwrap()
}

#[test]
fn a_wiegand_word_of_an_ids_low_bits_is_tied_to_it_and_another_is_not() {
    let tag = manchester(EM4100, 7);
    let sandbox = door(&tag, "10001100100111100101111101");
    let agreed = links(&sandbox, "door.vcd");
    assert!(
        verdict(&agreed).contains("the em4100 tag 0400193CBE, as 232797D"),
        "{agreed}"
    );
    let frames = sandbox.decode(&["door.vcd"]);
    let word = frames
        .iter()
        .find(|it| it["protocol"] == "wiegand")
        .unwrap();
    assert_eq!(
        frames[word["caused_by"].as_u64().unwrap() as usize - 1]["protocol"],
        "em4100"
    );

    let other = links(&door(&tag, "00011110100010010110101101"), "door.vcd");
    assert!(
        verdict(&other).contains("of no tag that was on the air"),
        "{other}"
    );
    assert_eq!(other["disagreements"], 0);
}

/// Facility 42, card 4711.
const WORD: &str = "00010101000010010011001111";

/// The levels of an HID Prox card with that word: periods of 64 µs for a 0 and 80 for a 1.
fn hid_prox() -> Vec<usize> {
    let data = format!("000000100000000001{WORD}");
    let pairs = data.chars().flat_map(|it| [it == '1', it == '0']);
    let frame = Vec::from_iter(bits("1D").into_iter().chain(pairs)).repeat(6);
    let (mut levels, mut time) = (Vec::new(), 0);
    while let Some(&bit) = frame.get(time / 400) {
        let half = if bit { 40 } else { 32 };
        levels.extend([half; 2]);
        time += 2 * half;
    }
    levels
}

#[test]
fn a_card_has_one_id_on_the_air_on_wiegand_wires_in_osdp_and_in_a_saved_key() {
    let sandbox = door(&hid_prox(), WORD);
    let poll = "0.100 > 53 01 08 00 05 60 8B 33\n";
    let card = "0.150 < 53 81 10 00 05 50 00 01 1A 00 15 09 33 C0 3B 97\n";
    let idle = "0.000 > 53 01 08 00 04 60 BA 00\n0.050 < 53 81 08 00 04 40 08 06\n";
    sandbox.write("osdp.txt", [idle, poll, card].concat());
    sandbox.write("idle.txt", idle);
    sandbox.write("air.txt", format!("{:?}", hid_prox()));
    sandbox.write(
        "card.rfid",
        "Filetype: Flipper RFID key\nVersion: 1\nKey type: H10301\nData: 2A 12 67\n",
    );
    assert_eq!(
        distinct(&sandbox.decode(&["door.vcd"]), "/fields/id"),
        ["05424CF"]
    );
    assert_eq!(
        column(&sandbox.decode(&["card.rfid"]), "/fields/id"),
        ["05424CF"]
    );
    for files in ["door.vcd", "osdp.txt air.txt --offset 0"] {
        let links = links(&sandbox, files);
        assert!(verdict(&links).starts_with("The links agree"), "{links}");
        assert!(verdict(&links).contains("hid-prox tag 05424CF"), "{links}");
    }
    let unread = links(&sandbox, "idle.txt air.txt --offset 0");
    assert!(verdict(&unread).contains("no valid card came"), "{unread}");
    let wrong = links(&door(&hid_prox(), "00011110100010010110101101"), "door.vcd");
    assert_eq!(
        (&wrong["disagreements"], &wrong["culprit"]),
        (&1.into(), &"reader".into())
    );
}

#[test]
fn a_channel_that_is_off_gives_nothing_though_the_rate_is_found_late() {
    let sandbox = Sandbox::new();
    sandbox.write("a.ask.raw", flipper_raw(125e3, &manchester(EM4100, 4), 40));
    assert!(!sandbox.decode(&["a.ask.raw"]).is_empty());
    assert!(
        sandbox
            .decode(&words("a.ask.raw --channel comparator=off"))
            .is_empty()
    );
}

#[test]
fn a_tags_levels_behind_a_coupling_capacitor_are_no_serial_line() {
    // NRZ at RF/50, where a level of two bits or more decays after a bit and a half.
    let levels = levels(&bits("000102030405060708090A0B").repeat(5), 400);
    let cut = levels.as_chunks().0.iter().flat_map(|&[high, low]| {
        let kept = high.min(616);
        [kept, high + low - kept]
    });
    let mut text =
        "$timescale 1 us $end\n$var wire 1 a coil $end\n$enddefinitions $end\n#0 1a\n".to_owned();
    let mut time = 800;
    for (micros, level) in cut.zip([0, 1].into_iter().cycle()) {
        writeln!(text, "#{time} {level}a").unwrap();
        time += micros;
    }
    let sandbox = Sandbox::new();
    sandbox.write("coil.vcd", text);
    assert_eq!(distinct(&sandbox.decode(&["coil.vcd"]), "/from"), ["tag"]);
}

#[test]
fn the_part_of_a_long_frame_at_a_recordings_end_is_not_raw() {
    let sandbox = Sandbox::new();
    let levels = manchester(&format!("{EM4100}7E1EAAAAAAAAAAAA"), 5);
    let cut = &levels[levels.len() / 25..levels.len() * 24 / 25];
    sandbox.write("key.txt", format!("{cut:?}"));
    assert_eq!(
        distinct(&sandbox.decode(&["key.txt"]), "/protocol"),
        ["em4100"]
    );
}
