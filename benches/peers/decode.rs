//! `decode` beside tshark's built-in Modbus RTU dissector, on like captures of one link type.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tagwire_capture::{PcapngWriter, RecordWriter};
use tagwire_core::{CaptureInfo, Chunk, Direction, Record, Time};

use crate::measure::{Cost, best_of, print_table, tagwire};

/// Enough that tshark's start is a small part of its time; what is left of it is subtracted.
const TSHARK_FRAMES: u64 = 200_000;
const TSHARK_JSON_FRAMES: u64 = 50_000;
const FRAMES: u64 = 2_000_000;

pub(crate) fn run(scratch: &Path) -> Result<()> {
    let polling = write_capture(scratch, "polling", FRAMES, rmxx1_frame)?;
    let modbus = |frames| write_capture(scratch, "modbus", frames, modbus_frame);
    let start = best_of(3, &mut tshark(&modbus(2)?, "text"))?;
    let mut rows = Vec::new();
    for (ours, theirs, frames) in [
        ("text", "text", TSHARK_FRAMES),
        ("json", "ek", TSHARK_JSON_FRAMES),
    ] {
        let peer = best_of(2, &mut tshark(&modbus(frames)?, theirs))?;
        let own = best_of(
            5,
            tagwire().args(["decode", "--format", ours]).arg(&polling),
        )?;
        ensure!(
            own.lines == FRAMES && peer.lines >= frames,
            "frames are missing"
        );
        let own_rate = FRAMES as f64 / own.seconds;
        let peer_rate = frames as f64 / (peer.seconds - start.seconds);
        rows.push([
            format!("{ours} / -T {theirs}"),
            format!("{own_rate:.0}"),
            format!("{peer_rate:.0}"),
            format!("{:.1}", own_rate / peer_rate),
            format!("{:.1}", own.cpu_seconds / own.seconds),
            format!("{:.1}", own.peak_megabytes),
            format!("{:.0}", peer.peak_megabytes),
        ]);
    }
    let heading = [
        "output",
        "frames/s",
        "tshark",
        "ratio",
        "cores",
        "MB",
        "tshark MB",
    ];
    print_table(heading, &rows);
    scaling(scratch)
}

/// What ten times the input costs, on a healthy line and on noise.
fn scaling(scratch: &Path) -> Result<()> {
    let out = scratch.join("out.pcapng").display().to_string();
    let commands: [(&str, &[&str]); 3] = [
        ("decode", &[]),
        ("convert", &[&out, "--force"]),
        ("convert", &[&out, "--force", "--redact"]),
    ];
    let mut rows = Vec::new();
    for (input, chunk) in [
        ("polling", rmxx1_frame as fn(u64) -> Vec<u8>),
        ("noise", noise),
    ] {
        let short = write_capture(scratch, "short", FRAMES / 10, chunk)?;
        let long = write_capture(scratch, "long", FRAMES, chunk)?;
        for (command, flags) in commands {
            let cost = |file| best_of(3, tagwire().arg(command).arg(file).args(flags));
            let (short, long): (Cost, Cost) = (cost(&short)?, cost(&long)?);
            rows.push([
                [command, flags.get(2).unwrap_or(&"")].join(" "),
                input.to_owned(),
                format!("{:.2}", long.seconds),
                format!("{:.1}", long.seconds / short.seconds),
                format!("{:.1}", short.peak_megabytes),
                format!("{:.1}", long.peak_megabytes),
            ]);
        }
    }
    let heading = [
        "command",
        "input",
        "s at 10x",
        "time ratio",
        "MB at 1x",
        "MB at 10x",
    ];
    print_table(heading, &rows);
    Ok(())
}

fn tshark(capture: &Path, format: &str) -> Command {
    let mut command = Command::new("tshark");
    command.args(["-n", "-d", "rtacser.data,mbrtu", "-T", format, "-r"]);
    command.arg(capture);
    command
}

/// A chunk a packet, 30 ms apart; the host sends the even ones.
pub(crate) fn write_capture(
    scratch: &Path,
    name: &str,
    chunks: u64,
    bytes: fn(u64) -> Vec<u8>,
) -> Result<PathBuf> {
    let path = scratch.join(format!("{name}.pcapng"));
    let info = CaptureInfo {
        start_unix_nanos: Some(1_797_909_120_000_000_000),
        baud: Some(9600),
        ..CaptureInfo::default()
    };
    let mut writer = PcapngWriter::new(File::create(&path)?, &info)?;
    for index in 0..chunks {
        let time = Time::from_nanos((index * 30_000_000 + scramble(index) % 900_000) as i64);
        let direction = [Direction::Host, Direction::Reader][index as usize % 2];
        writer.write(&Record::Chunk(Chunk::new(
            Some(time),
            direction,
            &bytes(index),
        )))?;
    }
    writer.flush()?;
    Ok(path)
}

/// Stands in for a seeded generator, so that any chunk can be made by its number.
pub(crate) fn scramble(seed: u64) -> u64 {
    let mixed = (seed + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 8
}

/// A HITAG 1 tag is found, selected, read and halted; then four polls find none.
pub(crate) fn rmxx1_frame(index: u64) -> Vec<u8> {
    let word = |seed| (scramble(seed) as u32).to_le_bytes();
    let (id, data) = (word(index / 16), word(index));
    let mut frame = match index % 16 {
        1 => [&[0, 0x00], &id[..], &[0]].concat(),
        2 => [&[0, 0x53], &id[..]].concat(),
        3 => vec![0, 0x00, 0xFF, 0x37, 0, 0],
        4 => vec![0, 0x50, 0, 0x20],
        5 => [&[0, 0x00], &data[..]].concat(),
        6 => vec![0, 0x48],
        7 => vec![0, 0x00],
        step if step.is_multiple_of(2) => vec![0, 0x47],
        _ => vec![0, 0xFD],
    };
    frame[0] = frame.len() as u8;
    frame.push(frame.iter().fold(0, |sum, byte| sum ^ byte));
    frame
}

/// Two holding registers are asked for, and given.
fn modbus_frame(index: u64) -> Vec<u8> {
    let mut frame = match index % 2 {
        0 => vec![1, 3, 0, 0x20, 0, 2],
        _ => [&[1, 3, 4], &scramble(index).to_le_bytes()[..4]].concat(),
    };
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&frame);
    frame.extend(crc.to_le_bytes());
    frame
}

pub(crate) fn noise(index: u64) -> Vec<u8> {
    scramble(index).to_le_bytes()[..6].to_vec()
}
