//! Compiles any text as a description, and uses what compiles.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tagwire_core::{Direction, MOST_DESCRIBED, Protocol, Value};
use tagwire_host::{check_examples, dissect_exchange};
use tagwire_spec::tag::TagFormat;
use tagwire_spec::{Description, Layout};

/// Fills the table of names, so that no input changes what a later one does. Only the two names
/// that `seed` writes are left to a description.
fn claim_names() {
    tagwire_spec::readers().for_each(drop);
    tagwire_spec::tags();
    Protocol::intern("fuzzed", false);
    Protocol::intern("fuzzed-tag", true);
    for number in 0..MOST_DESCRIBED {
        Protocol::intern(format!("#{number}").leak(), false);
    }
}

fn use_reader(reader: &'static Description, text: &str) {
    check_examples(reader);
    let mut sent = Vec::new();
    // The last commands are the file's own, if it extends another.
    for command in reader.commands.iter().rev().take(6) {
        for value in ["0", "01", "255", "0102030405"] {
            let values = |layout: &Layout| {
                Vec::from_iter(layout.iter().map(|it| (it.name, Value::text(value))))
            };
            let request = reader.emit_request(command, &values(&command.request), None);
            sent.extend(request.map(|bytes| (Direction::Host, bytes)));
            for reply in command.replies {
                let reply = reader.emit_reply(command, None, &values(&reply.fields), None);
                sent.extend(reply.map(|bytes| (Direction::Reader, bytes)));
            }
        }
    }
    // The same again, cut short, and then bytes that are no frames at all.
    let cut = sent
        .iter()
        .take(8)
        .map(|(from, it)| (*from, &it[..it.len() / 2]));
    let noise = &text.as_bytes()[text.len().saturating_sub(40)..];
    let chunks = (sent.iter().map(|(from, bytes)| (*from, &bytes[..])))
        .chain(cut)
        .chain([(Direction::Host, noise), (Direction::Reader, noise)]);
    let chunks: Vec<_> = chunks.collect();
    let mut framed = 0;
    for mut frame in dissect_exchange(reader, None, &chunks) {
        frame.mask_secrets();
        framed += frame.bytes().len();
    }
    let len: usize = chunks.iter().map(|(_, bytes)| bytes.len()).sum();
    assert_eq!(framed, len, "a byte is lost, or in two frames");
}

fn use_tag(tag: &TagFormat) {
    let _ = (tag.check_examples(), tag.field_names(), tag.needs_repeat());
    for id in [&[][..], &[1], &[0xFF; 4], &[0xA5; 8]] {
        let Some(mut bits) = tag.emit(id) else {
            continue;
        };
        tag.dissect(&bits, false);
        tag.dissect(&bits, true);
        bits.reverse();
        tag.dissect(&bits, true);
    }
}

fuzz_target!(init: claim_names(), |text: &str| {
    match tagwire_spec::compile("fuzzed.toml", text) {
        Ok(loaded) => {
            loaded.reader.inspect(|reader| use_reader(reader, text));
            loaded.tags.iter().for_each(use_tag);
        }
        Err(error) => {
            assert!(error.line.is_none_or(|line| line <= text.lines().count() + 1));
            assert!(!error.to_string().contains('\x1B'), "an escape reaches the terminal");
        }
    }
});
