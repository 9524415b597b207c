//! `convert --redact` says when it has removed what a diagnosis rested on.

use crate::support::{Sandbox, repository};

#[test]
fn redaction_warns_only_if_the_diagnosis_is_lost() {
    let sandbox = Sandbox::new();
    let poll = |turn| format!("{turn} > 18 00 7E 98 66 98\n{turn}.02 < 18 00 E6 FE\n");
    sandbox.write("doubled.txt", String::from_iter((0..30).map(poll)));
    for cut in [&[][..], &["--since", "2"]] {
        let ran = sandbox.run(&[&["convert", "doubled.txt", "-", "--redact"], cut].concat());
        ran.exits(0).says("removed the evidence for wrong-baud");
    }
    let silent = repository("captures/rmxx1-silent-node.pcapng")
        .display()
        .to_string();
    let ran = sandbox
        .run(&["convert", &silent, "-", "--redact", "--until", "1"])
        .exits(0);
    assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
}
