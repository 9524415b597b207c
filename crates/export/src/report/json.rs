//! The report for programs. Its keys are promised to users; times and lengths are in seconds.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Map, Value as Json, json};
use tagwire_core::text::{hex, is_unsafe};
use tagwire_core::{Time, Value};
use tagwire_doctor::{
    Bin, Bucket, Diagnosis, Episode, Links, MemoryMap, Moment, Page, Report, Setting, Statistics,
    Tag, Tally,
};

/// The report as one JSON object, on one line.
pub fn render(report: &Report) -> String {
    let start = report
        .info
        .start_unix_nanos
        .and_then(|nanos| Timestamp::from_nanosecond(nanos.into()).ok());
    let object = json!({
        "severity": report.severity().map(|severity| severity.name()),
        "diagnoses": list(&report.diagnoses, diagnosis),
        "protocols": list(&report.protocols, |protocol| protocol.name().into()),
        "baud": report.info.baud,
        "timestamp": start.map(|start| format!("{start:.6}")),
        "statistics": statistics(&report.statistics),
        "tags": list(&report.tags, tag),
        "unlisted_tags": report.unlisted_tags,
        "memories": list(&report.memories, memory),
        "settings": list(&report.settings, setting),
        "links": report.links.as_ref().map(links),
    });
    // JSON lets control codes above 127 through, on which a terminal would act.
    let format = |character: char| match is_unsafe(character) {
        true => format!("\\u{:04x}", u32::from(character)),
        false => character.to_string(),
    };
    object.to_string().chars().map(format).collect::<String>() + "\n"
}

fn list<T>(items: &[T], format: impl Fn(&T) -> Json) -> Json {
    items.iter().map(format).collect()
}

fn time(time: Option<Time>) -> Json {
    time.map(Time::seconds).into()
}

fn seconds(length: impl Into<Option<Duration>>) -> Json {
    length
        .into()
        .map(|length| length.as_micros() as f64 / 1e6)
        .into()
}

fn value(value: &Value) -> Json {
    match value {
        Value::Number(number) => (*number).into(),
        Value::Real(real) => (*real).into(),
        Value::Flag(flag) => (*flag).into(),
        other => other.to_string().into(),
    }
}

fn diagnosis(diagnosis: &Diagnosis) -> Json {
    json!({
        "code": diagnosis.cause.name(),
        "severity": diagnosis.severity.name(),
        "title": diagnosis.cause.title(),
        "message": diagnosis.message,
        "advice": diagnosis.advice,
        "nodes": diagnosis.nodes,
        "episodes": list(&diagnosis.episodes, episode),
        "alternatives": list(&diagnosis.alternatives, |it| json!({"code": it.cause.name(), "test": it.test})),
        "frames": diagnosis.frames,
        "count": diagnosis.count,
        "first_time": time(diagnosis.first),
        "last_time": time(diagnosis.last),
        "symptoms": list(&diagnosis.symptoms, |cause| cause.name().into()),
    })
}

fn episode(episode: &Episode) -> Json {
    json!({
        "first_time": time(episode.first),
        "last_time": time(episode.last),
        "first_frame": episode.first_frame,
        "last_frame": episode.last_frame,
        "count": episode.count,
    })
}

fn statistics(statistics: &Statistics) -> Json {
    let keyed = |key: &str, value: Json, row: &Tally| {
        let mut object = tally(row);
        object[key] = value;
        object
    };
    let command = |(name, row): &(&str, Tally)| keyed("name", (*name).into(), row);
    let bin = |bin: &Bin| json!({"at_least": seconds(bin.from), "below": seconds(bin.to), "count": bin.count});
    let timeline = &statistics.timeline;
    json!({
        "frame_count": statistics.frames,
        "bytes": statistics.bytes,
        "damaged": statistics.damaged,
        "duration": seconds(statistics.duration()),
        "total": tally(&statistics.total),
        "commands": list(&statistics.commands, command),
        "air_commands": list(&statistics.air_commands, command),
        "nodes": list(&statistics.nodes, |(node, row)| keyed("node", (*node).into(), row)),
        "histogram": list(&statistics.histogram, bin),
        "timeline": {"time": time(timeline.start), "step": timeline.step, "buckets": list(&timeline.buckets, bucket)},
    })
}

fn tally(tally: &Tally) -> Json {
    let percentiles = tally.latency.map(|latency| {
        json!({"p50": seconds(latency.p50), "p95": seconds(latency.p95), "p99": seconds(latency.p99), "max": seconds(latency.max)})
    });
    json!({
        "requests": tally.requests,
        "replies": tally.replies,
        "unanswered": tally.unanswered,
        "no_tag": tally.no_tag,
        "errors": tally.errors,
        "error_rate": tally.error_rate(),
        "latencies": percentiles,
    })
}

fn bucket(bucket: &Bucket) -> Json {
    json!({
        "frame_count": bucket.frames,
        "air_frames": bucket.air_frames,
        "bytes": bucket.bytes,
        "errors": bucket.errors,
        "reads": bucket.reads,
        "mean_latency": seconds(bucket.mean_latency()),
        "max_latency": seconds(bucket.max_latency),
    })
}

fn tag(tag: &Tag) -> Json {
    json!({
        "id": tag.id,
        "protocol": tag.protocol.name(),
        "node": tag.node,
        "first_time": time(tag.first),
        "last_time": time(tag.last),
        "first_frame": tag.first_frame,
        "last_frame": tag.last_frame,
        "visits": tag.visits,
        "dwell": seconds(tag.dwell),
        "reads": tag.reads,
        "misses": tag.misses,
        "read_rate": tag.read_rate(),
    })
}

fn memory(memory: &MemoryMap) -> Json {
    let page = |page: &Page| json!({"page": page.number, "data": page.data.map(|data| hex(&data)), "written": page.is_written, "n": page.frame});
    let fields: Map<_, _> = memory
        .config
        .iter()
        .map(|(name, field)| ((*name).to_owned(), value(field)))
        .collect();
    json!({"id": memory.id, "protocol": memory.family.name(), "fields": fields, "pages": list(&memory.pages, page)})
}

fn setting(setting: &Setting) -> Json {
    json!({"node": setting.node, "name": setting.name, "value": value(&setting.value), "n": setting.frame})
}

fn links(links: &Links) -> Json {
    let moment = |moment: &Moment| {
        json!({
            "n": moment.n,
            "time": time(moment.time),
            "from": moment.from.name(),
            "protocol": moment.protocol.name(),
            "name": moment.name,
            "caused_by": moment.caused_by,
            "status": moment.status.map(|status| status.code),
            "id": moment.id.as_ref().map(value),
            "disagrees": moment.disagrees,
        })
    };
    json!({
        "culprit": links.culprit.map(|culprit| culprit.name()),
        "verdict": links.verdict,
        "air_frames": links.air_frames,
        "tied": links.tied,
        "disagreements": links.disagreements,
        "excerpt": list(&links.excerpt, moment),
    })
}
