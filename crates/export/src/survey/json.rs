//! A survey as one object, which starts with the visits so that they need not be kept.

use jiff::Timestamp;
use serde_json::{Value as Json, json};
use tagwire_core::text::is_unsafe;
use tagwire_core::{CaptureInfo, Time};
use tagwire_doctor::{Part, Tag};

use super::Summary;
use super::sums::{Pair, Sum, by_node, compare};

pub(super) const OPENING: &str = r#"{"visits":["#;

/// The moment in UTC, as RFC 3339 has it.
pub(super) fn timestamp(time: Option<Time>, info: &CaptureInfo) -> Option<String> {
    let moment = Timestamp::from_nanosecond(info.unix_nanos(time?)?.into()).ok()?;
    Some(format!("{moment:.6}"))
}

/// JSON lets control codes above 127 through, on which a terminal would act.
fn to_text(json: &Json) -> String {
    let mut text = String::new();
    for character in json.to_string().chars() {
        match is_unsafe(character) {
            true => text += &format!("\\u{:04x}", u32::from(character)),
            false => text.push(character),
        }
    }
    text
}

fn row(tag: &Tag, info: &CaptureInfo) -> Json {
    json!({
        "id": tag.id,
        "protocol": tag.protocol.name(),
        "node": tag.node,
        "first_time": tag.first.map(Time::seconds),
        "last_time": tag.last.map(Time::seconds),
        "first_timestamp": timestamp(tag.first, info),
        "last_timestamp": timestamp(tag.last, info),
        "first_frame": tag.first_frame,
        "last_frame": tag.last_frame,
        "dwell": tag.dwell.as_micros() as f64 / 1e6,
        "reads": tag.reads,
        "misses": tag.known_read_rate().map(|_| tag.misses),
        "read_rate": tag.known_read_rate(),
    })
}

pub(super) fn visit(visit: &Tag, info: &CaptureInfo) -> String {
    to_text(&row(visit, info))
}

fn tags(tags: &[Tag], info: &CaptureInfo) -> Json {
    let with_visits = |tag: &Tag| {
        let mut row = row(tag, info);
        row["visits"] = tag.visits.into();
        row
    };
    tags.iter().map(with_visits).collect()
}

fn sum(sum: &Sum) -> Json {
    json!({"visits": sum.visits, "reads": sum.reads, "read_rate": sum.read_rate()})
}

fn recording(summary: &Summary) -> Json {
    let node = |(node, total): (Option<u8>, Sum)| {
        let mut row = sum(&total);
        (row["node"], row["tags"]) = (node.into(), total.tags.into());
        row
    };
    let part = |part: &Part| {
        json!({
            "mark": part.mark,
            "time": part.time.map(Time::seconds),
            "n": part.frame,
            "tags": tags(&part.tags, &summary.info),
        })
    };
    json!({
        "tags": tags(&summary.tags, &summary.info),
        "unlisted_tags": summary.unlisted_tags,
        "nodes": Json::from_iter(by_node(&summary.tags).into_iter().map(node)),
        "parts": Json::from_iter(summary.parts.iter().map(part)),
        "timestamp": timestamp(Some(Time::ZERO), &summary.info),
    })
}

/// What follows the last visit.
pub(super) fn closing(summary: &Summary, before: Option<&Summary>) -> String {
    let mut object = recording(summary);
    if let Some(before) = before {
        let pair = |pair: &Pair| {
            json!({
                "mark": pair.mark,
                "id": pair.id,
                "node": pair.node,
                "before": sum(&pair.sums[0]),
                "after": sum(&pair.sums[1]),
                "change": pair.change(),
            })
        };
        object["before"] = recording(before);
        object["comparison"] = compare(before, summary).iter().map(pair).collect();
    }
    format!("],{}\n", &to_text(&object)["{".len()..])
}
