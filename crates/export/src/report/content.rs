//! The sentences and tables that the text report and the page share. Nothing here is escaped yet.

use std::path::PathBuf;

use tagwire_core::text::hex;
use tagwire_core::{Severity, Value};
use tagwire_doctor::format::{counted, duration, percent};
use tagwire_doctor::{Diagnosis, Links, MemoryMap, Moment, Page, Report, Setting, Tally};

use super::times::{date, format_exact_time, format_time};
use crate::survey::tables::{self as survey, or_blank};
use crate::table::Table;

/// How many of a diagnosis's frames are named.
const MAX_FRAMES: usize = 5;

/// The capture's name, without the folders above it: the page is for other people.
pub fn name_of(files: &[PathBuf]) -> String {
    let name = match files[0].file_name() {
        Some(name) if name == "-" => "standard input".into(),
        name => name.unwrap_or(files[0].as_os_str()).to_string_lossy(),
    };
    match files.len() - 1 {
        0 => name.into_owned(),
        more => format!("{name} and {}", counted(more as u64, "more file")),
    }
}

/// As in "rmxx1, 9600 baud, 640 frames in 80.0 s".
pub(super) fn overview(report: &Report) -> String {
    let statistics = &report.statistics;
    let mut parts: Vec<String> = report.protocols.iter().map(ToString::to_string).collect();
    parts.extend(report.info.baud.map(|baud| format!("{baud} baud")));
    let length = statistics
        .duration()
        .map(|length| format!(" in {}", duration(length)));
    parts.push(counted(statistics.frames, "frame") + &length.unwrap_or_default());
    parts.extend(
        statistics
            .first
            .and_then(|first| date(report, first, "from %Y-%m-%d %H:%M:%S %Z")),
    );
    parts.join(", ")
}

/// As in "1 error, 2 warnings".
pub(super) fn verdict(report: &Report) -> String {
    let count = |severity: Severity| {
        let count = report
            .diagnoses
            .iter()
            .filter(|diagnosis| diagnosis.severity == severity)
            .count();
        (count > 0).then(|| counted(count as u64, severity.name()))
    };
    let counts: Vec<String> = Severity::ALL
        .iter()
        .rev()
        .copied()
        .filter_map(count)
        .collect();
    match report.severity() {
        None => "No fault found".to_owned(),
        Some(Severity::Note) => format!("No fault found; {}", counts.concat()),
        Some(_) => counts.join(", "),
    }
}

/// The other causes that fit, each with how to tell.
pub(super) fn alternatives(diagnosis: &Diagnosis) -> impl Iterator<Item = String> {
    let others = diagnosis.alternatives.iter();
    others.map(|it| {
        format!(
            "It may also be: {} [{}]. {}",
            it.cause.title(),
            it.cause,
            it.test
        )
    })
}

/// Where a diagnosis can be seen, and what else it accounts for.
pub(super) fn evidence(report: &Report, diagnosis: &Diagnosis) -> Option<String> {
    let frames: Vec<String> = diagnosis
        .frames
        .iter()
        .take(MAX_FRAMES)
        .map(u64::to_string)
        .collect();
    let mut text = match (
        frames.len(),
        diagnosis.count.saturating_sub(frames.len() as u64),
    ) {
        (0, _) => return None,
        (1, 0) => format!("Frame {}", frames[0]),
        (_, 0) => format!("Frames {}", frames.join(", ")),
        (_, more) => format!("Frames {} and {more} more", frames.join(", ")),
    };
    text.extend(diagnosis.place().map(|place| format!(", at {place}")));
    match [diagnosis.first, diagnosis.last].map(|time| time.map(|time| format_time(report, time))) {
        [Some(first), Some(last)] if first != last => text += &format!(", from {first} to {last}"),
        [Some(first), _] => text += &format!(", at {first}"),
        _ => {}
    }
    let symptoms: Vec<&str> = diagnosis
        .symptoms
        .iter()
        .map(|cause| cause.name())
        .collect();
    if !symptoms.is_empty() {
        text += &format!(". This also accounts for {}", symptoms.join(", "));
    }
    Some(text + ".")
}

/// Every table that has rows, with at most `most_tags` tags. `has_survey` adds a survey's others.
pub(super) fn tables(report: &Report, most_tags: usize, has_survey: bool) -> Vec<Table> {
    let statistics = &report.statistics;
    let clock = |time| format_time(report, time);
    let mut commands = statistics.commands.clone();
    commands.extend((commands.len() > 1).then_some(("all", statistics.total)));
    let mut tables = Vec::from_iter(report.links.as_ref().map(|it| both_links(report, it)));
    tables.extend([
        Table {
            remark: Some(
                "The rate is that of errors, and the times are those of the replies.".to_owned(),
            ),
            ..count_table("Commands", "command", &commands)
        },
        count_table("Nodes", "node", &statistics.nodes),
        count_table("Commands on the air", "command", &statistics.air_commands),
        survey::tags(&report.tags, report.unlisted_tags, most_tags, &clock),
    ]);
    if has_survey {
        tables.extend([
            survey::nodes(&report.tags),
            survey::parts(&report.parts, most_tags, &clock),
            survey::visits(&report.visits, report.unlisted_visits, &clock),
        ]);
    }
    tables.push(settings(report));
    tables.retain(|table| !table.rows.is_empty());
    tables
}

fn count_table(title: &'static str, key: &'static str, rows: &[(impl ToString, Tally)]) -> Table {
    let headings = [
        key,
        " requests",
        " no tag",
        " no reply",
        " errors",
        " rate",
        " median",
        " 95%",
        " 99%",
        " longest",
    ];
    let rows = rows.iter().map(|(key, tally)| {
        let counts = [tally.requests, tally.no_tag, tally.unanswered, tally.errors]
            .map(|count| count.to_string());
        let latencies = tally
            .latency
            .map(|latency| [latency.p50, latency.p95, latency.p99, latency.max].map(duration));
        [
            &[key.to_string()][..],
            &counts,
            &[percent(tally.error_rate())],
            &latencies.unwrap_or_default(),
        ]
        .concat()
    });
    Table::new(title, &headings, rows)
}

/// Each value of each setting once, with the readers that have it.
fn settings(report: &Report) -> Table {
    let mut rows: Vec<(&Setting, String, Vec<String>)> = Vec::new();
    let is_bit = |word: &Setting, next: &Setting| {
        word.frame == next.frame && matches!(next.value, Value::Flag(_))
    };
    let mut rest = &report.settings[..];
    while let [setting, later @ ..] = rest {
        // A control byte's bits are set at first, so those that are cleared say it all.
        let is_control = setting.name.starts_with("control_");
        let bits;
        (bits, rest) = later.split_at(
            later
                .iter()
                .take_while(|next| is_control && is_bit(setting, next))
                .count(),
        );
        let cleared: Vec<&str> = bits
            .iter()
            .filter(|bit| bit.value == Value::Flag(false))
            .map(|bit| bit.name)
            .collect();
        let value = match cleared.is_empty() {
            true => setting.value.to_string(),
            false => format!("{} (off: {})", setting.value, cleared.join(", ")),
        };
        let node = setting.node.map(|node| node.to_string());
        match rows
            .iter_mut()
            .find(|row| (row.0.name, &row.1) == (setting.name, &value))
        {
            Some((.., nodes)) => nodes.extend(node),
            None => {
                let sibling = rows.iter().rposition(|row| row.0.name == setting.name);
                rows.insert(
                    sibling.map_or(rows.len(), |at| at + 1),
                    (setting, value, Vec::from_iter(node)),
                );
            }
        }
    }
    let row = |(setting, value, nodes): (&Setting, String, Vec<String>)| {
        vec![
            setting.name.to_owned(),
            value,
            setting.frame.to_string(),
            nodes.join(", "),
        ]
    };
    Table::new(
        "Reader configuration",
        &["setting", "value", " frame", "nodes"],
        rows.into_iter().map(row),
    )
}

fn both_links(report: &Report, links: &Links) -> Table {
    let headings = [
        " frame",
        " time",
        "link",
        "from",
        "name",
        "says",
        " caused by",
        "",
    ];
    let row = |moment: &Moment| {
        let status = moment.status.map(|status| status.meaning.to_owned());
        vec![
            moment.n.to_string(),
            or_blank(moment.time.map(|time| format_exact_time(report, time))),
            if moment.protocol.is_air() {
                "air"
            } else {
                "serial"
            }
            .to_owned(),
            moment.from.to_string(),
            moment.name.to_owned(),
            or_blank(moment.id.as_ref().map(Value::to_string).or(status)),
            or_blank(moment.caused_by),
            or_blank(moment.disagrees.then_some("disagrees")),
        ]
    };
    let remark = format!(
        "An excerpt of both links. In all: {}, {} tied to a request, and {}.",
        counted(links.air_frames, "air frame"),
        links.tied,
        counted(links.disagreements, "disagreement"),
    );
    Table {
        lead: Some(links.verdict.clone()),
        remark: Some(remark),
        ..Table::new(
            "Is it the tag, the reader or the host?",
            &headings,
            links.excerpt.iter().map(row),
        )
    }
}

/// As in "12345678 (hitag1)".
pub(super) fn memory_title(memory: &MemoryMap) -> String {
    format!(
        "{} ({})",
        memory.id.as_deref().unwrap_or("Unidentified tags"),
        memory.family
    )
}

/// The blocks of four pages of which any is known, each with its first page's number.
pub(super) fn blocks(memory: &MemoryMap) -> Vec<(u8, [Option<&Page>; 4])> {
    let blocks = memory.pages.chunk_by(|a, b| a.number / 4 == b.number / 4);
    let spread = |pages| {
        let pages: &[Page] = pages;
        let find = |place| {
            pages
                .iter()
                .find(|page| usize::from(page.number % 4) == place)
        };
        (pages[0].number & !3, std::array::from_fn(find))
    };
    blocks.map(spread).collect()
}

pub(super) fn page_text(page: &Page) -> String {
    page.data
        .map_or(Value::Hidden.to_string(), |data| hex(&data))
}

/// The configuration word, with the flags that hold and the choices made.
pub(super) fn configuration(memory: &MemoryMap) -> Option<String> {
    let ((_, word), details) = memory.config.split_first()?;
    let format = |(name, value): &(&str, Value)| match value {
        Value::Flag(holds) => holds.then(|| (*name).to_owned()),
        value => Some(format!("{name}={value}")),
    };
    let details: Vec<String> = details.iter().filter_map(format).collect();
    Some(format!("Configuration {word}: {}", details.join(", ")))
}

/// What is said of the maps past the first `most`.
pub(super) fn omitted_maps_note(report: &Report, most: usize) -> Option<String> {
    let more = report
        .memories
        .len()
        .checked_sub(most)
        .filter(|more| *more > 0)?;
    Some(format!(
        "And {}, which --format json has.",
        counted(more as u64, "more map")
    ))
}
