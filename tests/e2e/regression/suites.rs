//! A folder of captures in a CI job: host programs, updates and their review.

use super::offline::run;
use super::wire::Wire;
use super::*;
use crate::support::{Sandbox, wait_until, words};

/// A host that polls once, and resets the field if there is a tag.
const HOST: &str = r#"exec 3<>"$TAGWIRE_PORT"
echo "$TAGWIRE_CAPTURE" >>captures
printf '\002GE' >&3
set -- $(dd bs=1 count=3 <&3 2>/dev/null | od -An -tu1)
if [ "$1" -eq 7 ]; then
    dd bs=1 count=5 <&3 >/dev/null 2>&1
    printf '\002hj' >&3
    dd bs=1 count=3 <&3 >/dev/null 2>&1
fi
"#;

#[test]
fn a_host_program_is_run_against_each_capture_with_its_snapshots_options() {
    let sandbox = Sandbox::new();
    sandbox.write("host.sh", HOST);
    sandbox.write(
        "suite/badge.txt",
        capture(&[(GET_SNR, TAG), (HF_RESET, OK)]),
    );
    sandbox.write("suite/idle.txt", capture(&[(GET_SNR, NO_TAG); 3]));
    let command = "snapshot suite --strict --junit j.xml -- sh host.sh";
    let ran = run(&sandbox, command).exits(1);
    assert_has(
        &ran.stdout,
        "ok      suite/badge.txt\nfailed  suite/idle.txt\n",
    );
    assert_has(&sandbox.read("j.xml"), r#"tests="2" failures="1""#);
    assert_eq!(
        sandbox.read("captures"),
        "suite/badge.txt\nsuite/idle.txt\n"
    );

    run(&sandbox, "snapshot suite/idle.txt --update --match loose").exits(0);
    assert_has(&run(&sandbox, command).exits(0).stdout, "2 captures: 2 ok");
    let ran = run(&sandbox, "snapshot suite -- ./no-such-host").exits(2);
    assert_has(&ran.stdout, "cannot start ./no-such-host");
}

#[test]
fn a_host_is_recorded_against_the_simulator_or_a_reader_and_then_passes() {
    let sandbox = Sandbox::new();
    sandbox.write("host.sh", HOST);
    let simulated = "record a.txt --tag hitag1:12345678 -- sh host.sh";
    assert_has(&run(&sandbox, simulated).exits(0).stdout, "a.txt: 4 frames");
    run(&sandbox, simulated).exits(2).says("--force");

    let mut reader = Wire::reader(&sandbox);
    let running = sandbox.start(&words("record b.pcapng --port tty -- sh host.sh"));
    reader.answer(&[(GET_SNR, TAG), (HF_RESET, OK)]);
    running.wait().exits(0);
    run(&sandbox, "diff a.txt b.pcapng").exits(0);
    run(&sandbox, "snapshot a.txt b.pcapng --strict -- sh host.sh").exits(0);

    assert_has(
        &run(&sandbox, "record c.txt -- false").exits(1).stdout,
        "failed with exit status: 1",
    );
    assert_has(
        &run(&sandbox, "record d.txt --duration 0.1 -- sleep 600")
            .exits(1)
            .stdout,
        "sent nothing",
    );
    run(
        &sandbox,
        "record e.txt --port tty --tag hitag1:12345678 -- true",
    )
    .exits(2);
}

#[test]
fn a_recording_is_no_script() {
    let sandbox = Sandbox::new();
    for name in ["c.script", "c.SCRIPT"] {
        let ran = run(&sandbox, &format!("record {name} -- true"));
        ran.exits(2).says("tagwire convert");
        assert!(!sandbox.path(name).exists());
    }
}

#[test]
fn a_recording_of_a_silent_reader_has_a_warning() {
    let sandbox = Sandbox::new();
    let _reader = Wire::reader(&sandbox);
    sandbox.write(
        "host.sh",
        r#"exec 3<>"$TAGWIRE_PORT"; printf '\002GE' >&3; sleep 2"#,
    );
    let ran = run(&sandbox, "record c.txt --port tty -- sh host.sh");
    ran.exits(0).says("the reader never answered");
}

#[test]
fn an_update_shows_its_changes_and_a_review_asks_about_each() {
    let sandbox = Sandbox::new();
    let write =
        |tag| ["a.txt", "b.txt"].map(|name| sandbox.write(name, capture(&[(GET_SNR, tag)])));
    write(TAG);
    assert_has(
        &run(&sandbox, "snapshot . --update").exits(0).stdout,
        "  + host get_snr\n",
    );
    write(OTHER_TAG);
    run(&sandbox, "snapshot . --review").exits(1);
    let ran = sandbox.shell("printf 'what\\nn\\ny\\n' | tagwire snapshot a.txt b.txt --review");
    assert_has(&ran.exits(1).stdout, "2 captures: 1 written, 1 rejected");
    run(&sandbox, "snapshot b.txt").exits(0);
    insta::assert_snapshot!(run(&sandbox, "snapshot a.txt --update").exits(0).stdout, @r"
    written a.txt
      at line 4:
        -   reader get_snr status=0 id=12345678 more=false
        +   reader get_snr status=0 id=12345679 more=false
    1 capture: 1 written
    ");
}

#[test]
fn an_update_from_a_reader_stores_no_mishap_and_leaves_the_files_own_check_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("c.txt", capture(&[(HF_RESET, OK), (GET_SNR, TAG)]));
    run(&sandbox, "snapshot c.txt --update").exits(0);
    let (before, mut reader) = (sandbox.read("c.txt.snap"), Wire::reader(&sandbox));
    let mut against = |reply, flags: &str| {
        wait_until("the port to close", || !reader.line.has_peer().unwrap());
        let running = sandbox.start(&words(&format!("snapshot c.txt --port tty {flags}")));
        reader.answer(&[(HF_RESET, OK), (GET_SNR, reply)]);
        running.wait()
    };
    for reply in [NOTHING, &[0x02, 0xFD, 0x00]] {
        assert_has(
            &against(reply, "--update").exits(1).stdout,
            "is not written",
        );
        assert_eq!(sandbox.read("c.txt.snap"), before);
    }
    assert_has(
        &against(TAG, "--update --timeout 60").exits(0).stdout,
        "1 ok",
    );
    assert_has(
        &against(OTHER_TAG, "--update --timeout 60").exits(0).stdout,
        "+ --- live",
    );
    run(&sandbox, "snapshot c.txt").exits(0);
    run(&sandbox, "snapshot c.txt --update").exits(0);
    against(OTHER_TAG, "--timeout 60").exits(0);
    against(TAG, "--timeout 60").exits(1);
}
