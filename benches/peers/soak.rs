//! A million frames through `sniff`, with unplugging and rotation; every byte must be in the files.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::line::{Background, LONG, open, pass, plug};
use crate::measure::{print_table, tagwire};

const FRAMES: u32 = 1_000_000;
/// The port is unplugged between one stretch and the next.
const STRETCHES: u32 = 20;

/// Frame `n` of a polling loop in which no two replies are alike.
fn frame(n: u32) -> Vec<u8> {
    let mut bytes = match n % 2 {
        0 => vec![0x02, 0x47],
        _ => [
            &[0x07, 0x00][..],
            &n.wrapping_mul(0x9E37_79B9).to_le_bytes(),
            &[0],
        ]
        .concat(),
    };
    bytes.push(bytes.iter().fold(0, |check, byte| check ^ byte));
    bytes
}

pub(crate) fn run(scratch: &Path) -> Result<()> {
    let rows = [
        soak(scratch, "--proxy port --link host")?,
        soak(scratch, "--tap port")?,
    ];
    let heading = [
        "source",
        "frames",
        "bytes sent",
        "bytes found",
        "damaged",
        "unplugged",
        "files",
        "time",
        "memory at 10%",
        "at the end",
    ];
    print_table(heading, &rows);
    Ok(())
}

fn soak(scratch: &Path, source: &str) -> Result<[String; 10]> {
    let folder = tempfile::tempdir_in(scratch)?.keep();
    let mut port = plug(&folder.join("port"))?;
    let flags = format!("sniff {source} -w c.pcapng --rotate-size 500k");
    let sniffer = Background::start(tagwire().args(flags.split(' ')), &folder, false)?;
    sniffer.wait_for("ready:", 1)?;
    let is_proxy = source.contains("--proxy");
    let host = is_proxy.then(|| open(&folder.join("host"))).transpose()?;

    let (started, mut memory) = (Instant::now(), Vec::new());
    for stretch in 0..STRETCHES {
        if stretch > 0 {
            drop(port);
            port = plug(&folder.join("port"))?;
            sniffer.wait_for("is back", stretch as usize)?;
        }
        let length = FRAMES / STRETCHES;
        for n in stretch * length..(stretch + 1) * length {
            match (&host, n % 2) {
                (Some(host), 0) => drop(pass(host, &port, &frame(n))?),
                (Some(host), _) => drop(pass(&port, host, &frame(n))?),
                (None, _) => drop(port.write(&frame(n))?),
            }
            // A pty has no rate to hold the sender back, and unplugging it loses what is unread.
            if n % 100 == 99 {
                ensure!(port.drain(LONG)?, "the sniffer stopped reading");
            }
        }
        memory.push(sniffer.resident_megabytes()?);
    }
    let seconds = started.elapsed().as_secs_f64();
    sniffer.stop()?;

    let found = Found::in_folder(&folder)?;
    let sent = (0..FRAMES).map(|n| frame(n).len()).sum::<usize>();
    ensure!(
        found.bytes == sent,
        "sent {sent} bytes, found {}",
        found.bytes
    );
    ensure!(
        found.outages == STRETCHES - 1,
        "{} outages are marked",
        found.outages
    );
    Ok([
        (if is_proxy { "proxy" } else { "tap" }).to_owned(),
        found.frames.to_string(),
        sent.to_string(),
        found.bytes.to_string(),
        found.damaged.to_string(),
        found.outages.to_string(),
        found.files.to_string(),
        format!("{seconds:.0} s"),
        format!("{:.1} MB", memory[memory.len() / 10 - 1]),
        format!("{:.1} MB", memory[memory.len() - 1]),
    ])
}

#[derive(Default)]
struct Found {
    files: usize,
    frames: usize,
    bytes: usize,
    /// Frames with bytes and a finding.
    damaged: usize,
    outages: u32,
}

impl Found {
    /// Decodes each file on its own, in the order of the names, and compares every byte.
    fn in_folder(folder: &Path) -> Result<Found> {
        let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
        let mut files = entries.collect::<Result<Vec<PathBuf>>>()?;
        files.retain(|path| path.extension().is_some_and(|kind| kind == "pcapng"));
        files.sort();
        let (mut found, mut expected) = (Found::default(), (0..FRAMES).flat_map(frame));
        for file in &files {
            let mut decode = tagwire();
            decode.args(["decode", "--format", "json"]).arg(file);
            let mut child = decode
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()?;
            for line in BufReader::new(child.stdout.take().context("no stdout")?).lines() {
                let checked = found.check(&serde_json::from_str(&line?)?, &mut expected);
                checked.with_context(|| file.display().to_string())?;
            }
            ensure!(
                child.wait()?.success(),
                "{} does not decode",
                file.display()
            );
            found.files += 1;
        }
        Ok(found)
    }

    fn check(&mut self, frame: &Value, expected: &mut impl Iterator<Item = u8>) -> Result<()> {
        let raw = frame["raw"].as_str().context("no raw")?;
        let wanted = expected
            .take(raw.len() / 2)
            .map(|byte| format!("{byte:02X}"));
        ensure!(
            wanted.collect::<String>() == raw,
            "{frame} is not what was sent"
        );
        self.bytes += raw.len() / 2;
        self.outages += u32::from(frame["name"] == "link_down");
        if !raw.is_empty() {
            self.frames += 1;
            self.damaged += usize::from(frame["findings"].get(0).is_some());
        }
        Ok(())
    }
}
