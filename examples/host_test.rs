//! Tests a small host program against a recorded reader: `cargo run --example host_test`.
//!
//! In a project of your own, `main` is a `#[test]`, with `tagwire` and `insta` as dev-dependencies.

use std::fs::File;
use std::io::{self, Read, Write};

/// The code under test, which asks a rmxx1 reader for the serial number of the tag in its field.
fn read_tag(port: &str) -> io::Result<Option<u32>> {
    let mut port = File::options().read(true).write(true).open(port)?;
    port.write_all(&[0x02, 0x47, 0x45])?;
    let mut length = [0];
    port.read_exact(&mut length)?;
    let mut reply = vec![0; length[0].into()];
    port.read_exact(&mut reply)?;
    Ok(match reply[..] {
        [0, a, b, c, d, ..] => Some(u32::from_le_bytes([a, b, c, d])),
        _ => None,
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let reader = tagwire::Replay::new("examples/one-tag.txt").start()?;
    assert_eq!(read_tag(reader.port())?, Some(0x12345678));
    let conversation = reader.finish()?;
    insta::assert_snapshot!(conversation, @r"
    host get_snr
      reader get_snr status=0 id=12345678 more=false
    ");
    print!("{conversation}");
    Ok(())
}
