//! The library, and every sample capture played through it.

use std::fs;

use tagwire::{ErrorKind, Replay};

use super::wire::Wire;
use super::*;
use crate::support::{Sandbox, repository};

/// The program is the host and the library is the reader, with a pty between them.
#[test]
fn every_capture_replays_through_a_pty() {
    let folder = fs::read_dir(repository("captures")).unwrap();
    let is_capture = |path: &std::path::PathBuf| tagwire_capture::open(path).is_ok();
    let captures = folder.map(|entry| entry.unwrap().path()).filter(is_capture);
    let mut played = 0;
    for path in captures {
        let (sandbox, name) = (Sandbox::new(), path.file_name().unwrap().to_str().unwrap());
        let reader = match Replay::new(&path).speed(f64::INFINITY).start() {
            Err(error) if error.to_string().contains("only frames of the air") => continue,
            reader => reader.unwrap(),
        };
        let mut host = vec!["replay", path.to_str().unwrap(), "--port", reader.port()];
        host.extend(
            "--as host --speed max --timeout 60 --allow-writes --allow-irreversible".split(' '),
        );
        sandbox.run(&host).exits(0);
        let conversation = reader.finish().unwrap();
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(name, conversation);
        });
        played += 1;
    }
    assert!(played >= 19, "only {played} captures were found");
}

#[test]
fn a_host_that_differs_fails_with_the_reason_and_the_conversation() {
    let sandbox = Sandbox::new();
    let path = sandbox.write("c.txt", capture(&[(READ_SECRET, SECRET), (GET_SNR, TAG)]));
    for replay in [Replay::new(&path), Replay::new(&path).over_tcp()] {
        let reader = replay.start().unwrap();
        let mut host = Wire::host(reader.port());
        host.ask(&[(READ_SECRET, SECRET), (HF_RESET, &[])]);
        let error = reader.finish().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Differs);
        assert_has(&error.to_string(), "unexpected request hf_reset");
        assert_has(&error.to_string(), "the request of frame 3: get_snr");
        let said = "host ht2_read_page page=1\n  reader ht2_read_page status=0 data=********\nhost hf_reset\n";
        assert_eq!(error.conversation().unwrap().to_string(), said);
    }
}

#[test]
fn loosely_the_conversation_does_not_depend_on_the_number_of_polls() {
    let sandbox = Sandbox::new();
    let path = sandbox.write(
        "c.txt",
        capture(&[(GET_SNR, TAG), (GET_SNR, TAG), (HF_RESET, OK)]),
    );
    for polls in [1, 5] {
        let reader = Replay::new(&path).loose().ignore("id").start().unwrap();
        let mut host = Wire::host(reader.port());
        host.ask(&[vec![(GET_SNR, TAG); polls], vec![(HF_RESET, OK)]].concat());
        let said = "host get_snr\n  reader get_snr status=0 more=false\nhost hf_reset\n  reader hf_reset status=0\n";
        assert_eq!(reader.finish().unwrap().to_string(), said);
    }
}

#[test]
fn what_cannot_be_played_says_why() {
    let sample = || Replay::new(repository("examples/one-tag.txt"));
    for (replay, kind, reason) in [
        (Replay::new("absent.txt"), ErrorKind::Capture, "absent.txt"),
        (sample().speed(0.0), ErrorKind::InvalidOption, "above 0"),
        (sample().ignore("idd"), ErrorKind::InvalidOption, "`id`"),
    ] {
        let error = replay.start().unwrap_err();
        assert_eq!(error.kind(), kind);
        assert_has(&error.to_string(), reason);
    }
}
