//! One table of a survey, for spreadsheets.

use tagwire_core::{CaptureInfo, Time};
use tagwire_doctor::Tag;

use super::Summary;
use super::json::timestamp;
use super::sums::compare;
use super::tables::or_blank;
use crate::frames::csv_cell;

pub(super) const VISITS_HEADING: &str = "id,protocol,node,first_time,last_time,first_timestamp,\
    last_timestamp,first_frame,last_frame,dwell,reads,misses,read_rate\n";

fn fraction(share: Option<f64>) -> String {
    or_blank(share.map(|it| format!("{it:.4}")))
}

/// Appends a visit, or with `more` cells a row of the tags.
pub(super) fn push_row(out: &mut String, more: Option<[String; 2]>, tag: &Tag, info: &CaptureInfo) {
    let seconds = |time: Option<Time>| or_blank(time.map(|it| format!("{:.6}", it.seconds())));
    let cells = [
        csv_cell(&tag.id),
        csv_cell(tag.protocol.name()),
        or_blank(tag.node),
        seconds(tag.first),
        seconds(tag.last),
        or_blank(timestamp(tag.first, info)),
        or_blank(timestamp(tag.last, info)),
        tag.first_frame.to_string(),
        tag.last_frame.to_string(),
        format!("{:.6}", tag.dwell.as_secs_f64()),
        tag.reads.to_string(),
        or_blank(tag.known_read_rate().map(|_| tag.misses)),
        fraction(tag.known_read_rate()),
    ];
    *out += &Vec::from_iter(cells.into_iter().chain(more.into_iter().flatten())).join(",");
    out.push('\n');
}

/// Each tag at each node, and in each part if there are marks.
pub(super) fn tags(summary: &Summary) -> String {
    let mut out = format!("{},visits,mark\n", VISITS_HEADING.trim_end());
    let parts = summary
        .parts
        .iter()
        .map(|part| (part.mark.as_deref(), &part.tags));
    for (mark, tags) in parts.chain(summary.parts.is_empty().then_some((None, &summary.tags))) {
        for tag in tags {
            let more = [tag.visits.to_string(), or_blank(mark.map(csv_cell))];
            push_row(&mut out, Some(more), tag, &summary.info);
        }
    }
    out
}

pub(super) fn comparison(before: &Summary, after: &Summary) -> String {
    let mut out = "id,node,mark,visits_before,visits_after,reads_before,reads_after,\
        read_rate_before,read_rate_after,change\n"
        .to_owned();
    for pair in compare(before, after) {
        let place = [
            or_blank(pair.id.map(csv_cell)),
            or_blank(pair.node),
            or_blank(pair.mark.map(csv_cell)),
        ];
        let cells = [
            &place[..],
            &pair.sums.map(|sum| sum.visits.to_string()),
            &pair.sums.map(|sum| sum.reads.to_string()),
            &pair.sums.map(|sum| fraction(sum.read_rate())),
            &[fraction(pair.change())],
        ];
        out += &(cells.concat().join(",") + "\n");
    }
    out
}
