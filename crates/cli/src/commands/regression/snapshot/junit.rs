//! The results as JUnit XML, which CI servers show.

use std::fs;
use std::io;
use std::path::Path;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use tagwire_core::text::escape;

use super::Checked;
use super::case::Verdict;

const SUITE: &str = "tagwire.snapshot";

type Xml = Writer<Vec<u8>>;

/// True if a file that starts with `head` is a JUnit report.
pub(super) fn is_report(head: &str) -> bool {
    let mut xml = quick_xml::Reader::from_str(head);
    loop {
        match xml.read_event() {
            Ok(Event::Start(root) | Event::Empty(root)) => {
                return root.name().as_ref().starts_with(b"testsuite");
            }
            Ok(Event::Text(text)) if text.trim_ascii().is_empty() => {}
            Ok(Event::Decl(_) | Event::Comment(_) | Event::PI(_)) => {}
            _ => return false,
        }
    }
}

pub(super) fn write(path: &Path, results: &[Checked]) -> io::Result<()> {
    let with = |element| {
        let chosen = results
            .iter()
            .filter(|it| element_of(&it.verdict) == Some(element));
        chosen.count().to_string()
    };
    let seconds: f64 = results.iter().map(|result| result.seconds).sum();
    let totals = [
        ("name", SUITE.to_owned()),
        ("tests", results.len().to_string()),
        ("failures", with("failure")),
        ("errors", with("error")),
        ("time", format!("{seconds:.3}")),
    ];
    let totals = || totals.iter().map(|(name, value)| (*name, value.as_str()));
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let cases = |xml: &mut Xml| results.iter().try_for_each(|it| write_case(xml, it));
    let suite = |xml: &mut Xml| {
        let suite = xml.create_element("testsuite").with_attributes(totals());
        suite.write_inner_content(cases).map(drop)
    };
    let suites = xml.create_element("testsuites").with_attributes(totals());
    suites.write_inner_content(suite)?;
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::write(path, [xml.into_inner(), vec![b'\n']].concat())
}

fn element_of(verdict: &Verdict) -> Option<&'static str> {
    match verdict {
        Verdict::Passed | Verdict::Written => None,
        Verdict::Failed(_) | Verdict::Missing => Some("failure"),
        Verdict::Error(_) => Some("error"),
    }
}

fn write_case(xml: &mut Xml, result: &Checked) -> io::Result<()> {
    let (name, seconds) = (legal(&result.name), format!("{:.3}", result.seconds));
    let attributes = [("classname", SUITE), ("name", &name), ("time", &seconds)];
    let case = xml.create_element("testcase").with_attributes(attributes);
    let Some(element) = element_of(&result.verdict) else {
        return case.write_empty().map(drop);
    };
    let details: Vec<String> = result.verdict.details().into_iter().map(legal).collect();
    let gist = details.first().map_or("", String::as_str);
    let reason = |xml: &mut Xml| {
        let attributes = [("type", result.verdict.label()), ("message", gist)];
        let reason = xml.create_element(element).with_attributes(attributes);
        reason
            .write_text_content(BytesText::new(&details.join("\n")))
            .map(drop)
    };
    case.write_inner_content(reason).map(drop)
}

/// XML has no way to write control codes, nor two other characters.
fn legal(text: &str) -> String {
    escape(text).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}
