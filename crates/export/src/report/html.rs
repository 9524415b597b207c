//! The report as one page that needs no script and no network. The templates escape all text.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use tagwire_core::Severity;
use tagwire_core::text::escape;
use tagwire_doctor::{Diagnosis, MemoryMap, Page, Report};

use super::{content, plot, times};
use crate::table::Table;

const MAX_TAGS: usize = 200;
const MAX_MAPS: usize = 48;
/// A table of so few rows is printed on one page.
const SHORT_TABLE: usize = 20;
/// A longer cell may wrap.
const LONG_CELL: usize = 28;

/// The report on the capture `name`, as a self-contained page.
pub fn render(report: &Report, name: &str) -> String {
    let severity_class = report
        .severity()
        .filter(|worst| *worst > Severity::Note)
        .map_or("healthy", Severity::name);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "RFID installation report: " (escape(name)) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "RFID installation report" }
                p.faint { (escape(name)) ": " (content::overview(report)) }
                p.verdict.(severity_class) { (content::verdict(report)) }
                @for found in &report.diagnoses { (diagnosis(report, found)) }
                (plot::timeline(report))
                (plot::latency(report))
                @for each in &content::tables(report, MAX_TAGS, true) { (table(each)) }
                @if !report.memories.is_empty() { (memory_maps(report)) }
                footer.faint {
                    "Made by tagwire " (env!("CARGO_PKG_VERSION")) " from a recording. "
                    "Keys and passwords are left out; tag IDs and other tag data are not."
                }
            }
        }
    };
    page.into_string() + "\n"
}

fn diagnosis(report: &Report, diagnosis: &Diagnosis) -> Markup {
    html! {
        article.(diagnosis.severity) {
            h3 { span.badge { (diagnosis.severity) } " " (diagnosis.cause.title()) " " code.faint { (diagnosis.cause) } }
            p { (format_text(&diagnosis.message)) }
            p { b { "What to do: " } (format_text(&diagnosis.advice)) }
            @for alternative in content::alternatives(diagnosis) { p { (format_text(&alternative)) } }
            @if let Some(evidence) = content::evidence(report, diagnosis) { p.faint { (format_text(&evidence)) } }
            @if let Some(episodes) = times::episodes(report, diagnosis, usize::MAX) { p.faint { (format_text(&episodes)) } }
        }
    }
}

/// Sets what stands in backticks as code, and keeps units with their numbers.
fn format_text(text: &str) -> Markup {
    let glue =
        |text: String, unit: &str| text.replace(&format!(" {unit}"), &format!("\u{A0}{unit}"));
    let text = ["s ", "s.", "ms ", "ms.", "ms,"]
        .into_iter()
        .fold(escape(text).into_owned(), glue);
    html! {
        @for (index, part) in text.split('`').enumerate() {
            @if index % 2 == 1 { code { (part) } } @else { (part) }
        }
    }
}

fn table(table: &Table) -> Markup {
    html! {
        div.short[table.rows.len() <= SHORT_TABLE] {
            h2 { (table.title) }
            @if let Some(lead) = &table.lead { p.lead { (format_text(lead)) } }
            div.wide {
                table {
                    thead { tr {
                        @for (column, heading) in table.headings().iter().enumerate() { th.number[table.is_numeric(column)] { (heading) } }
                    } }
                    tbody {
                        @for row in &table.rows { tr {
                            @for (column, cell) in row.iter().enumerate() {
                                td.number[table.is_numeric(column)].prose[cell.len() > LONG_CELL] { (escape(cell)) }
                            }
                        } }
                    }
                }
            }
            @if let Some(remark) = &table.remark { p.faint { (remark) } }
        }
    }
}

fn memory_maps(report: &Report) -> Markup {
    html! {
        h2 { "Tag memory" }
        p.faint.lead { "The pages that were read or written. Underlined ones were written and not read back." }
        div.maps { @for each in report.memories.iter().take(MAX_MAPS) { (memory(each)) } }
        @if let Some(more) = content::omitted_maps_note(report, MAX_MAPS) { p.faint { (more) } }
    }
}

fn memory(memory: &MemoryMap) -> Markup {
    html! {
        figure {
            h3 { (escape(&content::memory_title(memory))) }
            table.map {
                @for (first, pages) in content::blocks(memory) { tr {
                    th { (first) "–" (first + 3) }
                    @for each in pages { (page(each)) }
                } }
            }
            @if let Some(configuration) = content::configuration(memory) { figcaption.faint { (escape(&configuration)) } }
        }
    }
}

fn page(page: Option<&Page>) -> Markup {
    html! {
        @match page {
            None => td.faint { "·" },
            Some(Page { data: None, is_written, .. }) => td.secret.written[*is_written] { "secret" },
            Some(page) => td.known.written[page.is_written] { (content::page_text(page)) },
        }
    }
}
