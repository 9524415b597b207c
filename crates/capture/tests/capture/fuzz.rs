//! No mutation of a sound file makes a reader panic, hang or break its promises.
//!
//! `TAGWIRE_FUZZ_CASES=1000000` makes the run a long one.

use std::io::{Cursor, Read};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use tagwire_capture::{Contents, Error, WaveformReader};
use tagwire_core::{CaptureInfo, Record, Samples};

use crate::native::{VERSION_1_PCAPNG, VERSION_1_TEXT};
use crate::support::{as_pcapng, as_text, gzip, seeded};
use crate::waveforms::{TRACE, wav_of, zip_of};
use crate::{logs, recorders, usb};

/// Reads a file to its end, or far enough into a waveform, and checks what it gives.
pub(crate) fn read_all(file: impl Read + Send + 'static) -> Result<(), Error> {
    match tagwire_capture::read(file)?.contents {
        Contents::Records(mut reader) => {
            let records: Vec<_> = std::iter::from_fn(|| reader.next_record().transpose())
                .collect::<Result<_, _>>()?;
            check_records(reader.info(), &records);
            assert!(!reader.take_warnings().concat().contains(char::is_control));
        }
        Contents::Waveform(reader) => check_blocks(reader)?,
        Contents::Frame(frame) => assert!(!frame.fields.is_empty()),
        Contents::Bits(bursts) => {
            for burst in bursts {
                assert!(burst?.bits.iter().all(|bit| *bit <= 1));
            }
        }
    }
    Ok(())
}

fn check_records(info: &CaptureInfo, records: &[Record]) {
    for record in records {
        if let Record::Chunk(chunk) = record {
            assert!(
                !chunk.bytes.is_empty() && usize::from(chunk.source.0) < info.sources.len().max(1)
            );
        }
    }
    as_text(info, records);
    as_pcapng(info, records);
}

fn check_blocks(mut reader: Box<dyn WaveformReader>) -> Result<(), Error> {
    let mut position = 0;
    for _ in 0..200 {
        let Some(block) = reader.next_block()? else {
            break;
        };
        assert_eq!(
            (block.first, block.channels.len()),
            (position, reader.info().channels.len())
        );
        position += u64::from(block.len);
        for samples in block.channels {
            assert!(match samples {
                Samples::Analog(values) =>
                    values.len() == block.len as usize
                        && values.iter().all(|value| value.is_finite()),
                Samples::Logic(logic) => [&[0], &logic.edges[..], &[block.len]]
                    .concat()
                    .is_sorted_by(|a, b| a < b),
            });
        }
    }
    Ok(())
}

fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        VERSION_1_TEXT,
        "Gate 3\n03:12:00,5 TX 0x02,0x47 ; ask\n02 03\n1 ms <- 02fdff (no)\n",
        logs::SOCAT,
        logs::STRACE,
        logs::SPY,
        logs::OSDPCAP,
        logs::JPNEVULATOR,
        logs::SALEAE,
        logs::HEXDUMP,
        logs::TERMINAL,
        "$timescale 1 us $end\n$var wire 1 ! a $end\n$var wire 2 # b $end\n$enddefinitions $end\n#0 1! b10 #\n#5 0!\n#9\n",
        "X,CH1,Start,Increment,\nSequence,Volt,0,4e-06\n0,0.5,\n1,-0.5,\n2,0.25,\n3,0.5,\n",
        "Time;A;B\n(ms);(V);(V)\n0,001;0,5;1\n0,002;0,25;0\n0,003;-1,5;0\n0,004;0,5;1\n",
        "Time [s],TX\n0,1\n0.001,0\n0.0025,1\n0.003,0\n",
        "Filetype: Flipper RFID key\nVersion: 1\nKey type: H10301\nData: 71 15 88\n",
        "12\n-7\n127\n-128\n",
        "reader: 11000\ntag: 1111 1000 1010 0101\n",
    ];
    let metadata = b"[device 1]\nsamplerate=1 MHz\nprobe1=a\nanalog2=b\nunitsize=2\n";
    let binaries = [
        VERSION_1_PCAPNG.to_vec(),
        gzip(VERSION_1_PCAPNG),
        VERSION_1_TEXT
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        usb::capture(220, &usb::FTDI),
        usb::capture(249, &usb::FTDI),
        wav_of(3, 2, 4, &[0x3F; 64]),
        zip_of(&[
            ("metadata", metadata),
            ("logic-1-1", TRACE),
            ("analog-1-2-1", TRACE),
        ]),
        TRACE.to_vec(),
        recorders::flipper_raw(125e3, &[(250, 512), (600, 1024), (9, 4)]),
        recorders::flipper_raw(62.5e3, &[(140, 512), (650, 1024)]),
        recorders::envelope(1024)
            .iter()
            .map(|it| (it * 255.0) as u8)
            .collect(),
        recorders::envelope(260)
            .iter()
            .flat_map(|it| it.to_le_bytes())
            .collect(),
        recorders::spelled("duration (us)\n", |_, _, micros| format!("{micros}\n")).into(),
        recorders::spelled("", |_, level, micros| format!("{level},{micros}us\n")).into(),
        b"\x02GE\x02\xFD\xFF".repeat(9),
    ];
    texts.into_iter().map(Vec::from).chain(binaries).collect()
}

/// Replaces some bytes at a place with others; a great length cuts the file there.
fn mutation() -> impl Strategy<Value = (Index, usize, Vec<u8>)> {
    let tokens = [
        "",
        "\n",
        " ",
        "  ",
        ",",
        "-",
        "0",
        "é",
        "€",
        "\"",
        "\\",
        "*",
        "\0\0\0\0",
        "99999999999999999999",
        "9223372036",
        "e300",
        "nan",
    ];
    let inserted = prop_oneof![
        vec(any::<u8>(), 0..3),
        select(tokens.map(Vec::from).to_vec()),
        Just(vec![0xFF; 4])
    ];
    (
        any::<Index>(),
        select(vec![0, 0, 1, 1, 1, 2, 2, 4, 4, 20, usize::MAX]),
        inserted,
    )
}

fn cases() -> u32 {
    std::env::var("TAGWIRE_FUZZ_CASES").map_or(3000, |cases| cases.parse().unwrap())
}

#[test]
fn every_seed_is_sound() {
    for seed in seeds() {
        read_all(Cursor::new(seed)).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(cases()))]

    #[test]
    fn mutations_are_read_or_refused(mut file in select(seeds()), mutations in vec(mutation(), 1..5)) {
        for (place, length, inserted) in mutations {
            let start = place.index(file.len() + 1);
            file.splice(start..start.saturating_add(length).min(file.len()), inserted);
        }
        if let Err(error) = read_all(Cursor::new(file)) {
            prop_assert!(!error.to_string().contains(char::is_control), "{error}");
        }
    }
}
