//! `tagwire survey`, and its tables on the doctor's page.

use serde_json::{Value, json};

use crate::support::{Sandbox, repository};

/// Twenty polls for each position of the antenna, which has a mark and finds the tag in one poll
/// of so many.
fn positions(positions: &[(&str, usize)]) -> String {
    let mut text = "! start 2026-12-22T03:12:00Z\n".to_owned();
    for (place, (mark, every)) in positions.iter().enumerate() {
        text += &format!("! {} ? comment {mark}\n", 10 * place);
        for poll in 0..21 {
            let time = 10.0 * place as f64 + 0.1 * poll as f64;
            let reply = match poll % every {
                0 if *every < 21 => "07 00 78 56 34 12 00 0F",
                _ => "02 FD FF",
            };
            text += &format!("{time:.2} > 02 47 45\n{:.2} < {reply}\n", time + 0.03);
        }
    }
    text
}

fn survey(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    let ran = sandbox.run(&[&["survey", "--format", "json"], arguments].concat());
    ran.exits(0).json_lines().remove(0)
}

#[test]
fn marks_split_the_counts_and_stay_text() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.txt",
        positions(&[("=low", 1), ("<b>high\\u{1b}[2J", 2), ("far", 99)]),
    );
    let found = survey(&sandbox, &["a.txt"]);
    let part = |index: usize| {
        let tag = &found["parts"][index]["tags"][0];
        json!([tag["reads"], tag["misses"]])
    };
    assert_eq!(
        [0, 1, 2].map(part),
        [json!([21, 0]), json!([11, 10]), json!([null, null])]
    );
    assert_eq!(
        (&found["tags"][0]["reads"], &found["tags"][0]["visits"]),
        (&json!(32), &json!(2))
    );
    assert_eq!(
        found["visits"][1]["first_timestamp"],
        "2026-12-22T03:12:10.030000Z"
    );
    assert_eq!(
        survey(&sandbox, &["a.txt", "--ignore-marks"])["parts"],
        json!([])
    );

    let text = sandbox.run(&["survey", "a.txt"]).exits(0).stdout;
    assert!(
        text.contains("52%") && text.contains("no tag") && !text.contains('\u{1b}'),
        "{text}"
    );
    let csv = sandbox.run(&["survey", "a.txt", "--format", "csv"]).stdout;
    assert!(
        csv.contains(",21,0,1.0000,1,\"'=low\"\n") && !csv.contains('\u{1b}'),
        "{csv}"
    );
    let page = sandbox.run(&["doctor", "a.txt", "--html", "-"]).stdout;
    assert!(page.contains("mark 2") && !page.contains("=low") && page.contains("<h2>Visits</h2>"));
}

#[test]
fn two_recordings_are_paired_by_their_marks() {
    let sandbox = Sandbox::new();
    sandbox.write("a.txt", positions(&[("left", 2), ("right", 99)]));
    sandbox.write("b.txt", positions(&[("right", 1), ("left", 1)]));
    let arguments = ["survey", "b.txt", "--before", "a.txt", "--format", "csv"];
    let csv = sandbox.run(&arguments).exits(0).stdout;
    assert!(
        csv.contains("\n12345678,,left,1,1,11,21,0.5238,1.0000,0.4762\n"),
        "{csv}"
    );
    assert!(
        csv.contains("\n12345678,,right,0,1,0,21,,1.0000,\n"),
        "{csv}"
    );
    let found = survey(&sandbox, &arguments[1..4]);
    assert_eq!(found["before"]["tags"][0]["reads"], 11);
    assert_eq!(found["comparison"].as_array().unwrap().len(), 4);
}

#[test]
fn a_reader_that_reports_a_card_once_has_no_read_rate() {
    let sandbox = Sandbox::new();
    let report = "02 30 34 30 30 31 39 33 43 42 45 39 46 03";
    sandbox.write(
        "a.txt",
        format!("0 < {report}\n5 < {report}\n9 < {report}\n"),
    );
    let tag = survey(&sandbox, &["a.txt"])["tags"][0].take();
    assert_eq!(
        (&tag["visits"], &tag["read_rate"]),
        (&json!(3), &Value::Null)
    );
    let visits = sandbox
        .run(&["survey", "a.txt", "--visits"])
        .exits(0)
        .stdout;
    assert_eq!(visits.matches("0400193CBE").count(), 3);
}

#[test]
fn it_counts_as_the_doctor_does() {
    let sandbox = Sandbox::new();
    for name in [
        "rmxx1-bus.pcapng",
        "scotty-weak-tag.pcapng",
        "air-two-tags.wav",
    ] {
        let path = repository("captures").join(name).display().to_string();
        let doctor = sandbox
            .run(&["doctor", &path, "--format", "json"])
            .json_lines()
            .remove(0);
        let rows =
            |found: &Value| {
                let tags = found["tags"].as_array().unwrap().iter();
                Vec::from_iter(tags.map(|it| {
                    ["id", "node", "visits", "reads", "dwell"].map(|key| it[key].clone())
                }))
            };
        assert!(!rows(&doctor).is_empty());
        assert_eq!(rows(&survey(&sandbox, &[&path])), rows(&doctor), "{name}");
    }
}
