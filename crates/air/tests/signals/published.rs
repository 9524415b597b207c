//! Frames spelled out bit by bit from published examples, which no emitter of ours has touched.

use std::iter::repeat_n;

use tagwire_core::{Frame, Protocol};

use crate::support::{Wave, frames_of, ids, shown};

/// The EM4100 0400193CBE: header, ten rows, column parities and stop bit.
const FOB: &str = "111111111 00000 01001 00000 00000 00011 10010 00110 11000 10111 11101 0110 0";

fn typed(bits: &str) -> Vec<Frame> {
    frames_of(tagwire_capture::read(std::io::Cursor::new(format!("{bits}\n"))).unwrap())
}

fn lowest_first(number: u64, len: usize) -> String {
    format!("{number:0len$b}").chars().rev().collect()
}

fn fdx_b(code: u64, crc: u64, extension: u64) -> String {
    let parts = [(code, 64), (crc, 16), (extension, 24)];
    let bits = parts.map(|(part, len)| lowest_first(part, len)).concat();
    let bytes = (0..13).map(|byte| format!("{}1", &bits[8 * byte..][..8]));
    format!("00000000001{}", bytes.collect::<String>())
}

fn half_duplex(start: u64, data: u64, crc: u64, tail: u64) -> String {
    let parts = [
        (0, 16),
        (start, 8),
        (data, 64),
        (crc, 16),
        (start, 8),
        (tail, 16),
    ];
    parts.map(|(part, len)| lowest_first(part, len)).concat()
}

fn bits(text: &str) -> impl Iterator<Item = bool> {
    text.chars().filter(|&c| c != ' ').map(|digit| digit == '1')
}

/// The envelope of levels that each last `cycles`.
fn drawn(levels: impl Iterator<Item = bool>, cycles: usize) -> Wave {
    let samples = levels.flat_map(|level| repeat_n(f32::from(level), cycles));
    Wave {
        samples: samples.collect(),
        rate: 125e3,
    }
}

/// A change at every boundary, and one in the middle of a 0.
fn differential_biphase(text: &str) -> impl Iterator<Item = bool> {
    let mut level = false;
    bits(text).flat_map(move |bit| {
        let first = !level;
        level = first == bit;
        [first, level]
    })
}

/// The carrier cycles from one frame's start to the next one's.
fn period(frames: &[Frame]) -> f64 {
    let start = |index: usize| frames[index].time.unwrap().seconds();
    ((start(1) - start(0)) * 125e3).round()
}

#[track_caller]
fn assert_fields(frame: &Frame, fields: &[(&str, &str)]) {
    for (name, value) in fields {
        assert_eq!(shown(frame, name), *value, "{name}");
    }
}

#[test]
fn an_em4100_id_comes_in_every_printed_form() {
    let fields = [
        ("id", "0400193CBE"),
        ("decimal", "0001653950"),
        ("decimal_8", "01653950"),
        ("wiegand", "025,15550"),
        ("decimal_halves", "00025.15550"),
        ("mirrored", "2000983C7D"),
    ];
    assert_fields(&typed(FOB)[0], &fields);
}

#[test]
fn an_fdx_b_code_is_taken_apart() {
    let canadian = [
        ("id", "124000270601654"),
        ("country", "124"),
        ("animal", "true"),
        ("mirrored", "6DB0840800F80001"),
        ("extension", "-"),
    ];
    assert_fields(
        &typed(&fdx_b(0x8000_1F00_1021_0DB6, 0x6BC5, 0))[0],
        &canadian,
    );
    let extended = [
        ("id", "999000000112233"),
        ("maker", "999"),
        ("animal", "false"),
        ("extension", "00016A"),
    ];
    let code = 1 << 48 | 999 << 38 | 112_233;
    assert_fields(&typed(&fdx_b(code, 0x4198, 0x16A))[0], &extended);
}

#[test]
fn tiris_frames_are_told_apart() {
    let read_only = typed(&half_duplex(0x7E, 0x2D_C647, 0x5096, 0));
    let fields = [
        ("id", "00000000002DC647"),
        ("decimal", "0000 0000000002999879"),
        ("tiris_type", "read_only"),
    ];
    assert_fields(&read_only[0], &fields);
    let read_write = typed(&half_duplex(0xFE, 0x5555_5555_5555_5555, 0x852C, 0x5555));
    let fields = [("id", "5555555555555555"), ("tiris_type", "read_write")];
    assert_fields(&read_write[0], &fields);
}

#[test]
fn one_wrong_bit_gives_no_id() {
    let frames = [
        (FOB.replace(' ', ""), 0..64),
        (fdx_b(0x8000_1F00_1021_0DB6, 0x6BC5, 0), 0..101),
        (half_duplex(0x7E, 0x2D_C647, 0x5096, 0), 16..104),
    ];
    for (frame, checked) in frames {
        for place in checked {
            let mut damaged = frame.clone().into_bytes();
            damaged[place] ^= 1;
            let frames = typed(str::from_utf8(&damaged).unwrap());
            assert!(ids(&frames).is_empty(), "bit {place} of {frame}");
        }
    }
}

/// HITAG 2 spec, 4.2.3: pages 4 and 5 in Manchester, in 4096 cycles.
#[test]
fn public_mode_a_is_an_em4100() {
    let rounds = FOB.repeat(4);
    let frames = drawn(bits(&rounds).flat_map(|bit| [bit, !bit]), 32).frames();
    assert_eq!(frames[0].protocol, Protocol::Em4100);
    assert_fields(&frames[0], &[("id", "0400193CBE"), ("clock", "64")]);
    assert_eq!(period(&frames[1..]), 4096.0);
}

/// HITAG 2 spec, 4.2.3: pages 4 to 7 in biphase, in 4096 cycles.
#[test]
fn public_mode_b_is_an_fdx_b() {
    let rounds = fdx_b(0x8000_1F00_1021_0DB6, 0x6BC5, 0).repeat(4);
    let frames = drawn(differential_biphase(&rounds), 16).frames();
    assert_eq!(frames[0].protocol, Protocol::FdxB);
    assert_fields(&frames[0], &[("id", "124000270601654"), ("clock", "32")]);
    assert_eq!(period(&frames), 4096.0);
}

/// HITAG 2 spec, 4.2.4: 8192 cycles of biphase, and a check of 384 that ends with 192 low ones.
#[test]
fn public_mode_c_gives_blocks_and_no_id() {
    for pages in [0x0123_4567_89AB_CDEF_0F1E_2D3C_4B5A_6978_u128, 1 << 90] {
        let block: Vec<bool> = differential_biphase(&format!("{pages:0128b}")).collect();
        let round = [bits("0000 11 000000").collect(), block].concat();
        let frames = drawn(round.repeat(4).into_iter(), 32).frames();
        let blocks = frames.iter().filter(|it| it.protocol == Protocol::Pcf793x);
        let blocks: Vec<Frame> = blocks.cloned().collect();
        assert_fields(&blocks[0], &[("data", &format!("{pages:032X}"))]);
        assert_eq!(period(&blocks), 8192.0 + 384.0);
        assert!(ids(&frames).is_empty());
    }
}

#[test]
fn an_em4x50_word_follows_its_listen_windows() {
    let word = "00000001 1 01000100 0 01010011 0 01111101 0 01101011 0";
    let windows = bits("1 0 1111 00 11  1 0 1111 00 11");
    let round: Vec<bool> = windows
        .chain(bits(word).flat_map(|bit| [!bit, bit]))
        .collect();
    let frames = drawn(round.repeat(4).into_iter(), 32).frames();
    assert_fields(&frames[1], &[("data", "0144537D"), ("first", "true")]);
}

/// HITAG 2 spec, 4.2.2 and 5.4.3.3: a login to a tag as it is delivered.
#[test]
fn a_typed_hitag2_login_may_have_its_start_bits_or_not() {
    for start in ["", "11111 "] {
        let (uid, password, page_3) = (0xFC3B_8810_u32, 0x4D49_4B52, 0x06AA_4854);
        let frames = typed(&format!(
            "reader: 11000\ntag: {start}{uid:032b}\nreader: {password:032b}\ntag: {start}{page_3:032b}"
        ));
        assert_fields(&frames[1], &[("id", "FC3B8810")]);
        assert_fields(&frames[3], &[("data", "06AA4854"), ("config", "06")]);
    }
}
