//! Counts how often each tag of a capture was read: `cargo run --example count_tags -- FILE`.

use std::collections::BTreeMap;

use tagwire::{Decoder, Role, Severity};

fn main() -> Result<(), tagwire::Error> {
    let capture = std::env::args_os().nth(1);
    let mut frames = Decoder::new().open(capture.unwrap_or("examples/one-tag.txt".into()))?;
    let mut reads = BTreeMap::<String, u64>::new();
    for frame in &mut frames {
        let frame = frame?;
        if let (Role::Reply | Role::Report, Some(id)) = (frame.role(), frame.field("id")) {
            *reads.entry(id.to_string()).or_default() += 1;
        }
        for finding in frame
            .findings()
            .filter(|it| it.severity() >= Severity::Warning)
        {
            println!("frame {} {}: {finding}", frame.number(), frame.name());
        }
    }
    for warning in frames.take_warnings() {
        eprintln!("warning: {warning}");
    }
    for (id, count) in reads {
        println!("{count:6}  {id}");
    }
    Ok(())
}
