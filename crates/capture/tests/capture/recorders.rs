//! A Flipper Zero's files, samples without a header, and lists of durations.

use std::f32::consts::TAU;
use std::io::Cursor;

use tagwire_capture::Contents;
use tagwire_core::SampleRate;

use crate::support::{gzip, refusal};
use crate::waveforms::{contents, waveform};

fn kind(file: impl AsRef<[u8]>) -> &'static str {
    tagwire_capture::read(Cursor::new(file.as_ref().to_vec())).map_or("refused", |it| it.kind)
}

/// Numbers from -0.5 to 0.5 that look random.
fn noise() -> impl Iterator<Item = f32> {
    let next = |state: &u64| {
        Some(
            state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1),
        )
    };
    std::iter::successors(next(&7), next).map(|it| (it >> 40) as f32 / (1 << 24) as f32 - 0.5)
}

/// The half bits of random data in Manchester code.
fn half_bits() -> impl Iterator<Item = bool> {
    noise().flat_map(|it| [it > 0.0, it <= 0.0])
}

/// A tag's slightly noisy envelope, at RF/32.
pub(crate) fn envelope(len: usize) -> Vec<f32> {
    let levels = half_bits().flat_map(|it| [if it { 0.7 } else { 0.55 }; 16]);
    levels
        .zip(noise())
        .map(|(level, noise)| level + 0.03 * noise)
        .take(len)
        .collect()
}

/// The lengths of the runs of equal samples.
fn runs(samples: &[f32]) -> Vec<usize> {
    samples.chunk_by(|a, b| a == b).map(<[f32]>::len).collect()
}

pub(crate) fn flipper_raw(drive: f32, pulses: &[(u32, u32)]) -> Vec<u8> {
    let mut block = Vec::new();
    for mut number in pulses.iter().flat_map(|&(high, period)| [high, period]) {
        while number >= 0x80 {
            block.push(number as u8 | 0x80);
            number >>= 7;
        }
        block.push(number as u8);
    }
    let words = [
        1,
        drive.to_bits(),
        0.5_f32.to_bits(),
        2048,
        block.len() as u32,
    ];
    [b"RIFL", words.map(u32::to_le_bytes).as_flattened(), &block].concat()
}

#[test]
fn a_flippers_pulses_keep_their_times_even_past_a_false_one() {
    let file = flipper_raw(125e3, &[(256, 512), (90, 80), (512, 1536)]);
    let read = waveform(&file);
    assert_eq!(
        (read.channels[0][0], runs(&read.channels[0])),
        (1.0, vec![32, 42, 64, 128])
    );
    assert!(read.warnings.is_empty());
    let cut = waveform(&file[..file.len() - 1]);
    assert_eq!(runs(&cut.channels[0]), [32, 42]);
    assert!(cut.warnings[0].contains("cut short"));
    assert!(waveform(&file[..20]).channels[0].is_empty());
    assert!(refusal(&file[..12]).contains("Flipper Zero raw file is cut short"));
    assert!(refusal([b"RIFL\x02", &file[5..]].concat()).contains("version 2"));
}

#[test]
fn a_flippers_psk_levels_become_the_phase_of_a_subcarrier_without_their_skew() {
    let read = waveform(flipper_raw(62.5e3, &[(136, 512), (648, 1024)]));
    assert_eq!(read.names, ["subcarrier", "comparator"]);
    assert_eq!(runs(&read.channels[1]), [32, 32, 96, 32]);
    let flips = (1..192).filter(|at| read.channels[0][*at] == read.channels[0][at - 1]);
    assert_eq!(Vec::from_iter(flips), [32, 64, 160]);
}

#[test]
fn the_format_of_bare_samples_is_told_from_their_bytes() {
    let envelope = envelope(4000);
    let turned = |step: f32| {
        (0..)
            .zip(&envelope)
            .map(move |(at, it)| (it, at as f32 * step * TAU + 2.0))
    };
    let pairs = |step| {
        turned(step)
            .flat_map(|(it, angle)| [it * angle.cos(), it * angle.sin()])
            .collect()
    };
    let signals: [(Vec<f32>, &str); 5] = [
        (envelope.iter().map(|it| 3.0 * (it - 0.62)).collect(), ""),
        (
            turned(0.13).map(|(it, angle)| it * angle.cos()).collect(),
            "",
        ),
        (pairs(0.06), " I/Q"),
        (pairs(-0.31), " I/Q"),
        (pairs(0.0005), " I/Q"),
    ];
    type Encode = fn(f32) -> Vec<u8>;
    let encodings: [(&str, Encode); 4] = [
        ("unsigned 8-bit", |it| vec![(128.5 + it * 128.0) as u8]),
        ("signed 8-bit", |it| vec![(it * 128.0).round() as i8 as u8]),
        ("signed 16-bit", |it| {
            ((it * 32768.0) as i16).to_le_bytes().into()
        }),
        ("32-bit float", |it| it.to_le_bytes().into()),
    ];
    for (values, shape) in signals {
        for (name, encode) in encodings {
            let file: Vec<u8> = values.iter().copied().flat_map(encode).collect();
            assert_eq!(kind(&file), format!("{name}{shape} samples"));
            let read = waveform(&file);
            assert_eq!(read.rate, SampleRate::Unknown);
            assert_eq!(read.names == ["I", "Q"], !shape.is_empty());
            let last = read.channels.last().and_then(|it| it.last()).unwrap();
            assert!((last - values[values.len() - 1]).abs() < 0.01);
        }
    }
}

#[test]
fn a_name_settles_the_format_of_samples_that_show_none() {
    let folder = tempfile::tempdir().unwrap();
    let random: Vec<u8> = noise()
        .map(|it| ((it + 0.5) * 256.0) as u8)
        .take(8192)
        .collect();
    assert!(refusal(&random).contains("compressed, encrypted or random data"));
    for (name, file) in [("a.CS8", random.clone()), ("a.cs8.gz", gzip(&random))] {
        std::fs::write(folder.path().join(name), file).unwrap();
        let capture = tagwire_capture::open(folder.path().join(name)).unwrap();
        assert_eq!(capture.kind, "signed 8-bit I/Q samples");
    }
}

#[test]
fn what_is_no_signal_is_named_and_not_read_as_samples() {
    let code = noise().map(|it| (it * it * 1000.0) as u8).take(6000);
    let firmware: Vec<u8> = code.chain([0; 3000]).chain([0xFF; 9000]).collect();
    let files: [(&[u8], &str); 6] = [
        (
            &firmware,
            "binary data with no reader's frames and no signal",
        ),
        (&[0; 5000], "one byte, 00, over and over"),
        (
            &"Ablesen ------------------------ später\n"
                .repeat(99)
                .into_bytes(),
            "prose",
        ),
        (b"<SALEAE>\0\0\0\0\0\0\0\0\x01", "Saleae Logic"),
        (b"Filetype: Flipper NFC device\nVersion: 4\n", "13.56 MHz"),
        (
            b"Filetype: Flipper SubGhz RAW File\nRAW_Data: 250 -500\n",
            "sub-GHz",
        ),
    ];
    for (file, name) in files {
        let message = refusal(file);
        assert!(
            message.contains(name) && !message.contains("xxd"),
            "{message}"
        );
    }
}

/// The microseconds of a tag's levels, from a comparator that makes the high ones longer.
fn durations() -> Vec<usize> {
    let levels = Vec::from_iter(half_bits().map(|it| f32::from(u8::from(it))).take(120));
    let each = runs(&levels)
        .into_iter()
        .zip([290, 222].into_iter().cycle())
        .zip(noise());
    each.map(|((run, first), noise)| first + 256 * (run - 1) + (noise * 20.0 + 10.0) as usize)
        .collect()
}

/// Those durations, each as `spell` writes its number, its level and its microseconds.
pub(crate) fn spelled(title: &str, spell: fn(usize, usize, usize) -> String) -> String {
    let each = durations().into_iter().enumerate();
    title.to_owned()
        + &each
            .map(|(at, micros)| spell(at, 1 - at % 2, micros))
            .collect::<String>()
}

#[test]
fn durations_are_read_in_their_common_spellings() {
    let pulses = Vec::from_iter(
        durations()
            .as_chunks()
            .0
            .iter()
            .map(|[high, low]| format!("[{high} {}]\t[{high} {low}]\n", high + low)),
    );
    let lists = [
        spelled("", |_, _, micros| format!("{micros}\r\n")),
        spelled("Ready.\n", |_, _, micros| format!("{micros} ")),
        spelled("uint16_t rawData[99] = {", |_, _, micros| {
            format!("{micros}, ")
        }) + "};\n",
        spelled("edges = [", |_, _, micros| format!("{micros}.0,\n")) + "]\n",
        spelled("RAW_Data:", |_, level, micros| {
            format!(" {}{micros}", ["-", "+"][level])
        }),
        spelled("level,us\n", |_, level, micros| {
            format!("{level},{micros}\n")
        }),
        spelled("", |_, level, micros| format!("{micros}\t{level}\n")),
        spelled("", |_, level, micros| {
            format!("{}: {micros} µs\n", ["LOW", "HIGH"][level])
        }),
        spelled("", |_, level, micros| {
            format!("{}{micros} ", ["L", "H"][level])
        }),
        spelled("", |at, level, micros| {
            format!("[{at}] level={level} duration={micros}\n")
        }),
        spelled("", |_, _, micros| format!("10:41:07.352 -> {micros}\n")),
        spelled("Duration (ms)\n", |_, _, micros| format!("0.{micros}\n")),
        pulses.concat(),
    ];
    for list in lists {
        assert_eq!(kind(&list), "edge durations", "{list}");
        let read = waveform(&list);
        assert_eq!(
            (read.rate, read.channels[0][0]),
            (SampleRate::Hertz(1e6), 1.0)
        );
        assert_eq!(runs(&read.channels[0])[..70], durations()[..70], "{list}");
        assert!(read.warnings.is_empty(), "{:?}", read.warnings);
    }
    let ticks = spelled("timer ticks\n", |_, _, micros| format!("{}\n", 2 * micros));
    assert_eq!(waveform(ticks).rate, SampleRate::Unknown);
    let periods = half_bits().take(40).flat_map(|it| {
        if it {
            "40 40 ".repeat(5).into_bytes()
        } else {
            "33 31 ".repeat(6).into_bytes()
        }
    });
    assert_eq!(kind(Vec::from_iter(periods)), "edge durations");
}

#[test]
fn samples_and_other_numbers_are_no_durations() {
    let two_levels = |run: usize| {
        let levels = half_bits().flat_map(|it| vec![if it { 512.0 } else { 256.0 }; run]);
        Vec::from_iter(
            levels
                .zip(noise())
                .map(|(level, noise)| level + 20.0 * noise)
                .take(900),
        )
    };
    let psk = two_levels(32)
        .into_iter()
        .zip([0.0, 768.0].into_iter().cycle());
    let lists: [Vec<f32>; 6] = [
        two_levels(2),
        two_levels(32),
        psk.map(|(level, from)| (from - level).abs()).collect(),
        noise().map(|it| 500.0 + 900.0 * it).take(900).collect(),
        noise().map(|it| 256.0 + 20.0 * it).take(900).collect(),
        (1..900).map(|it| 256.0 * it as f32).collect(),
    ];
    for values in lists {
        let list: String = values.iter().map(|it| format!("{it:.0}\n")).collect();
        assert_eq!(kind(&list), "CSV waveform", "{}", &list[..60]);
    }
}

fn key_file(key_type: &str, data: &str) -> String {
    format!(
        "Filetype: Flipper RFID key\r\nVersion: 1\r\n# Gate\r\nKey type: {key_type}\r\nData: {data}\r\n"
    )
}

#[test]
fn a_flippers_key_gives_the_fields_of_its_card_on_the_air() {
    let keys = [
        ("EM4100", "0400193CBE", "em4100 id=0400193CBE"),
        (
            "Electra",
            "0400193CBE7E71AA",
            "em4100 id=0400193CBE extension=7E71AAAAAAAAAAAA",
        ),
        (
            "FDX-B",
            "6DB0840800F80001000000",
            "fdx-b id=124000270601654 crc=6BC5",
        ),
        ("FDX-A", "808001B531", "fdx-a id=0000013531"),
        (
            "H10301",
            "711588",
            "hid-prox id=2E22B11 facility=113 card_number=5512",
        ),
        ("HIDProx", "02006E22B110", "hid-prox id=2E22B11"),
        (
            "HIDExt",
            "9E000000001400076000C860",
            "hid-prox id=400076000C86",
        ),
        (
            "Paradox",
            "0018277AACB0",
            "paradox facility=96 card_number=40426",
        ),
        (
            "AWID",
            "1A0780818000000000",
            "awid facility=15 card_number=259",
        ),
        (
            "IoProxXSF",
            "3B01AEB5",
            "ioprox facility=59 card_number=44725",
        ),
        ("Pyramid", "1A000D53", "pyramid facility=0 card_number=3411"),
        ("Indala26", "1B99A388", "indala id=A00000008DCCD1C1"),
        ("Keri", "D01440B9", "keri facility=6 card_number=12345"),
        (
            "Nexwatch",
            "00213C9F8F150C00",
            "nexwatch card_number=521512301",
        ),
        ("Idteck", "4944544B351FBE4B", "idteck id=351FBE4B"),
        (
            "Gallagher",
            "1100002A00001267",
            "gallagher facility=42 card_number=4711",
        ),
        (
            "Radio Key",
            "0035FAA988C0",
            "securakey facility=53 card_number=64169",
        ),
        ("Viking", "99531670", "viking id=99531670"),
        ("Jablotron", "0000112233", "jablotron card_number=112233"),
        (
            "Noralsy",
            "BB0214FF0110002233070000",
            "noralsy card_number=112233",
        ),
        (
            "GProxII",
            "F98C7038C63356C7AC26398C",
            "gprox2 facility=123 card_number=11223",
        ),
        ("PAC/Stanley", "CD4F5552", "pac id=CD4F5552"),
    ];
    for (key_type, data, expected) in keys {
        let Contents::Frame(frame) = contents(key_file(key_type, data)).expect(key_type) else {
            panic!("{key_type} is not read as a frame");
        };
        let (protocol, fields) = expected.split_once(' ').unwrap();
        assert_eq!(frame.protocol.name(), protocol);
        for (name, value) in fields.split(' ').filter_map(|it| it.split_once('=')) {
            assert_eq!(
                frame.field(name).map(ToString::to_string).as_deref(),
                Some(value),
                "{key_type}"
            );
        }
    }
}

#[test]
fn a_flippers_key_that_is_wrong_or_unknown_is_refused_by_name() {
    let sound = key_file("EM4100", "04 00 19 3C BE");
    let files = [
        (key_file("EM4100", "04 00 19 3C"), "must have 5 bytes"),
        (
            key_file("FDX-A", "00 80 01 B5 31"),
            "fail the checks of FDX-A",
        ),
        (key_file("InstaFob", "00"), "key type \"InstaFob\""),
        (sound.replace("Version: 1", "Version: 2"), "version \"2\""),
        (sound.replace("Data", "Date"), "no line `Data:`"),
        (sound.repeat(2), "a file of its own"),
    ];
    for (file, problem) in files {
        assert!(refusal(&file).contains(problem), "{}", refusal(&file));
    }
}
