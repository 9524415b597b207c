//! The results as JUnit XML, which CI servers show.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use tagwire_core::text::escape;

/// One checked thing.
pub struct TestCase {
    /// What was checked.
    pub name: String,
    /// How long the check took.
    pub seconds: f64,
    /// `None` if it passed.
    pub problem: Option<Problem>,
    /// What puts the result in doubt.
    pub warnings: Vec<String>,
}

/// Why a test case has not passed.
pub struct Problem {
    /// True if the check could not run, and false if it ran and failed.
    pub is_error: bool,
    /// One word for it.
    pub kind: &'static str,
    /// The reason, with its gist in the first line.
    pub details: Vec<String>,
}

impl Problem {
    fn element(&self) -> &'static str {
        if self.is_error { "error" } else { "failure" }
    }
}

type Xml = Writer<Vec<u8>>;

/// True if a file that starts with `head` is a JUnit report.
pub fn is_report(head: &str) -> bool {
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

/// The report on a suite of test cases.
pub fn render(suite: &str, results: &[TestCase]) -> io::Result<Vec<u8>> {
    let with = |element| {
        let chosen = results
            .iter()
            .filter(|it| it.problem.as_ref().map(Problem::element) == Some(element));
        chosen.count().to_string()
    };
    let seconds: f64 = results.iter().map(|result| result.seconds).sum();
    let totals = [
        ("name", suite.to_owned()),
        ("tests", results.len().to_string()),
        ("failures", with("failure")),
        ("errors", with("error")),
        ("time", format!("{seconds:.3}")),
    ];
    let totals = || totals.iter().map(|(name, value)| (*name, value.as_str()));
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let cases = |xml: &mut Xml| results.iter().try_for_each(|it| write_case(xml, suite, it));
    let suite = |xml: &mut Xml| {
        let suite = xml.create_element("testsuite").with_attributes(totals());
        suite.write_inner_content(cases).map(drop)
    };
    let suites = xml.create_element("testsuites").with_attributes(totals());
    suites.write_inner_content(suite)?;
    Ok([xml.into_inner(), vec![b'\n']].concat())
}

fn write_case(xml: &mut Xml, suite: &str, result: &TestCase) -> io::Result<()> {
    let (name, seconds) = (xml_safe(&result.name), format!("{:.3}", result.seconds));
    let attributes = [("classname", suite), ("name", &name), ("time", &seconds)];
    let case = xml.create_element("testcase").with_attributes(attributes);
    if result.problem.is_none() && result.warnings.is_empty() {
        return case.write_empty().map(drop);
    }
    let content = |xml: &mut Xml| {
        if let Some(problem) = &result.problem {
            let gist = xml_safe(problem.details.first().map_or("", String::as_str));
            let attributes = [("type", problem.kind), ("message", &gist)];
            let reason = xml
                .create_element(problem.element())
                .with_attributes(attributes);
            reason.write_text_content(text_of(&problem.details))?;
        }
        if !result.warnings.is_empty() {
            xml.create_element("system-err")
                .write_text_content(text_of(&result.warnings))?;
        }
        Ok(())
    };
    case.write_inner_content(content).map(drop)
}

fn text_of(lines: &[String]) -> BytesText<'static> {
    let lines: Vec<String> = lines.iter().map(|line| xml_safe(line)).collect();
    BytesText::new(&lines.join("\n")).into_owned()
}

/// XML has no way to write control codes, nor two other characters.
fn xml_safe(text: &str) -> String {
    escape(text).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}
