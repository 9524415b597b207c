//! Other people's OSDP and Modbus stacks, talking to each other through the proxy.

use std::process::{Child, Command};

use serde_json::Value;

use crate::support::{Sandbox, column, repository, wait_until, words};

const KEY: &str = "000102030405060708090A0B0C0D0E0F";

/// Two joined ptys, `reader` and `bus`, for as long as it lives.
struct Cable(Child);

impl Drop for Cable {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Records a script of `tests/peers` into `c.pcapng`, and gives what was shown meanwhile.
/// `.ci/run` makes the environment that it needs.
fn record(script: &str, arguments: &[&str]) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    let mut socat = Command::new("socat");
    socat.args(["pty,link=reader,raw,echo=0", "pty,link=bus,raw,echo=0"]);
    let _cable = Cable(socat.current_dir(sandbox.path("")).spawn().unwrap());
    wait_until("socat's ptys", || sandbox.path("bus").exists());
    let proxy = sandbox.start(&words(&format!(
        "sniff --proxy bus --link host --baud 115200 --key {KEY} -w c.pcapng"
    )));
    let peers = Command::new(repository("target/peers/bin/python"))
        .arg(repository("tests/peers").join(script))
        .args(["host", "reader"])
        .args(arguments)
        .current_dir(sandbox.path(""))
        .output()
        .expect("the virtual environment target/peers, which .ci/run makes");
    assert!(
        peers.status.success(),
        "{}",
        String::from_utf8_lossy(&peers.stderr)
    );
    let shown = proxy.signal("INT").exits(0).stdout;
    (sandbox, shown)
}

/// The values at `pointer`, of the frames that have one.
fn values(frames: &[Value], pointer: &str) -> Vec<String> {
    let mut values = column(frames, pointer);
    values.retain(|it| it != "-");
    values
}

#[test]
#[ignore = "needs socat, and libosdp in target/peers"]
fn libosdp_installs_a_reader_and_reads_a_card_through_the_proxy() {
    let (sandbox, live) = record("libosdp_peer.py", &[KEY]);
    assert!(live.contains("card_number=4711") && !live.contains(KEY));
    let frames = sandbox.decode(&["c.pcapng", "--key", KEY]);
    assert!(
        frames
            .iter()
            .all(|it| it["protocol"] == "osdp" && it["node"] == 7)
    );
    assert_eq!(values(&frames, "/fields/card_number"), ["4711"]);
    let verdicts = values(&frames, "/fields/mac_valid");
    assert!(verdicts.len() >= 6 && verdicts.iter().all(|it| it == "true"));
    assert!(values(&sandbox.decode(&["c.pcapng"]), "/fields/card_number").is_empty());

    let shown = |flags: &str| {
        sandbox
            .shell(&format!("tagwire decode --key {KEY} {flags}"))
            .exits(0)
            .stdout
    };
    sandbox
        .run(&words("convert c.pcapng safe.pcapng --redact"))
        .exits(0);
    for secret in [KEY, "323731383238"] {
        assert!(shown("c.pcapng --show-secrets").contains(secret));
        assert!(!shown("c.pcapng").contains(secret));
        assert!(!shown("safe.pcapng --show-secrets").contains(secret));
    }
    assert!(
        sandbox
            .run(&words("doctor c.pcapng"))
            .stdout
            .contains("factory-secret")
    );
    let replay = sandbox.run(&words("replay c.pcapng --as reader --link tty"));
    replay.exits(2).says("secured conversation");
}

#[test]
#[ignore = "needs socat, and pymodbus in target/peers"]
fn pymodbus_writes_and_reads_registers_through_the_proxy() {
    let frames = record("pymodbus_peer.py", &[]).0.decode(&["c.pcapng"]);
    assert!(
        frames
            .iter()
            .all(|it| it["protocol"] == "modbus-rtu" && it["node"] == 7)
    );
    assert_eq!(values(&frames, "/request"), ["1", "3", "5", "7"]);
    assert_eq!(
        values(&frames, "/fields/data"),
        ["2A00C0FF", "2A00C0FFEE01"]
    );
    assert!(frames[7].to_string().contains("illegal data address"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_enable_pin_of_a_real_modbus_driver_is_no_tag() {
    let capture = crate::support::shared("corpus/cases/readers/wizmodbus.sr");
    let frames = Sandbox::new().decode(&[capture.to_str().unwrap()]);
    assert!(frames.iter().all(|it| it["protocol"] == "modbus-rtu"));
    assert_eq!(values(&frames, "/request").len(), 44);
}
