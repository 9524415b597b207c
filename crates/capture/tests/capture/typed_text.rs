//! Text as people save and type it.

use crate::support::{refusal, serial};

const CLEAN: &str = "0.0 > 02 47 45\n0.03 < 02 FD FF\n";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn every_way_of_saving_reads_the_same() {
    let marked = format!("\u{FEFF}{CLEAN}");
    let spellings = [
        marked.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.to_lowercase().replace(' ', "\t"),
        CLEAN.replace('.', ","),
        CLEAN.replace(' ', "\u{A0}"),
        CLEAN.replace('\n', "  # why? 12\n\n"),
        format!(
            "Gate 3: is it dead?\n2026-03-17\ntime dir hex\n{}",
            CLEAN.trim_end()
        ),
        "0;>;02 47 45;\n;;\n\"0,03\";\"<\";\"02fdff\"\n".into(),
        "0 s -> 0x02,0x47,0x45 ; get_snr\n30ms <- 02-FD-FF (no tag)\n".into(),
        "[23:59:59.99] TX: 02h 47h 45h\n[00:00:00.02] RX: \\x02\\xfd\\xff\n".into(),
    ];
    let encodings = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        b"T\xFCr 3\n0\xA0>\xA002 47 45\n.03<02FDFF\n\x1A".to_vec(),
    ];
    for file in spellings
        .map(String::into_bytes)
        .into_iter()
        .chain(encodings)
    {
        let read = serial(&file);
        assert_eq!(
            read.lines(),
            ["0 > 024745", "0.03 < 02FDFF"],
            "{}",
            file.escape_ascii()
        );
        assert_eq!(read.warnings, [""; 0], "{}", file.escape_ascii());
    }
}

#[test]
fn times_and_directions_may_be_missing() {
    assert_eq!(
        serial("> 024745\n? 02fdff").lines(),
        ["> 024745", "? 02FDFF"]
    );
    assert_eq!(
        serial("02 47 45\n02 FD FF\n").lines(),
        ["? 024745", "? 02FDFF"]
    );
}

#[test]
fn dates_and_unix_times_give_the_start() {
    for file in ["2026-03-17 03:12:00.5 > 02\n", "1773717120.5 > 02\n"] {
        let read = serial(file);
        assert_eq!(read.info.start_unix_nanos, Some(1_773_717_120_500_000_000));
        assert_eq!(read.lines(), ["0 > 02"]);
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (line, value) in [
        ("0.1 > 02 4G 45", "4G"),
        ("O.1 > 02 47", "O.1"),
        ("< 02 7 45", "7"),
        ("! baud fast", "fast"),
    ] {
        let message = refusal(format!("{CLEAN}{line}\n"));
        assert!(
            message.starts_with(&format!("line 3: \"{value}\"")),
            "{message}"
        );
    }
}

#[test]
fn no_line_is_dropped_in_silence() {
    let read = serial(format!("{CLEAN}01 02\nthen it hung\n"));
    assert_eq!(read.lines()[2], "0.03 < 0102");
    assert!(read.warnings[0].starts_with("line 3") && read.warnings[1].starts_with("line 4"));
}

#[test]
fn a_file_of_another_kind_is_named() {
    let files: [(&[u8], &str); 5] = [
        (b"%PDF-1.7\n\x00\x01\x02", "PDF"),
        (b"\x89PNG\r\n\x1A\n\0\0\0\rIHDR", "image"),
        (b"", "empty"),
        (b"Dear Sir,\nthe gate does not open. Why?\n", "prose"),
        (
            b"\xD4\xC3\xB2\xA1\x02\0\x04\0\0\0\0\0\0\0\0\0\xFF\xFF\0\0\x01\0\0\0",
            "Ethernet",
        ),
    ];
    for (file, name) in files {
        assert!(refusal(file).contains(name), "{}", refusal(file));
    }
}
