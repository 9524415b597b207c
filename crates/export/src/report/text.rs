//! The report for a terminal.

use anstyle::{AnsiColor, Style};
use tagwire_core::Severity;
use tagwire_core::text::escape;
use tagwire_doctor::{Diagnosis, MemoryMap, Page, Report};

use super::{content, times};
use crate::table::{BOLD, push_paragraph, push_table};

const MAX_TAGS: usize = 20;
const MAX_EPISODES: usize = 6;
const MAX_MAPS: usize = 5;

/// The terminal style of a severity's name.
pub fn style_of(severity: Severity) -> Style {
    let style = match severity {
        Severity::Error => AnsiColor::Red.on_default(),
        Severity::Warning => AnsiColor::Yellow.on_default(),
        Severity::Note => Style::new(),
    };
    style.bold()
}

/// The report on the capture `name`, with ANSI styles.
pub fn render(report: &Report, name: &str) -> String {
    let mut out = format!(
        "{}: {}\n{BOLD}{}.{BOLD:#}\n",
        escape(name),
        content::overview(report),
        content::verdict(report)
    );
    for diagnosis in &report.diagnoses {
        push_diagnosis(&mut out, report, diagnosis);
    }
    for table in content::tables(report, MAX_TAGS, false) {
        push_table(&mut out, &table);
    }
    if !report.memories.is_empty() {
        out += &format!(
            "\n{BOLD}Tag memory{BOLD:#} (******** is secret; w is written and not read back)\n"
        );
    }
    for memory in report.memories.iter().take(MAX_MAPS) {
        push_memory(&mut out, memory);
    }
    push_paragraph(&mut out, "  ", content::omitted_maps_note(report, MAX_MAPS));
    out
}

fn push_diagnosis(out: &mut String, report: &Report, diagnosis: &Diagnosis) {
    let Diagnosis {
        cause, severity, ..
    } = diagnosis;
    let style = style_of(*severity);
    *out += &format!(
        "\n{style}{severity}:{style:#} {BOLD}{}{BOLD:#} [{cause}]\n",
        cause.title()
    );
    push_paragraph(out, "  ", Some(&diagnosis.message));
    push_paragraph(out, "  ", content::evidence(report, diagnosis));
    push_paragraph(out, "  ", times::episodes(report, diagnosis, MAX_EPISODES));
    push_paragraph(out, "  ", Some(format!("What to do: {}", diagnosis.advice)));
    for alternative in content::alternatives(diagnosis) {
        push_paragraph(out, "  ", Some(alternative));
    }
}

fn push_memory(out: &mut String, memory: &MemoryMap) {
    push_paragraph(out, "  ", Some(content::memory_title(memory)));
    push_paragraph(out, "    ", content::configuration(memory));
    for (first, pages) in content::blocks(memory) {
        let cell = |page: Option<&Page>| match page {
            Some(page) => content::page_text(page) + if page.is_written { "w" } else { " " },
            None => "........ ".to_owned(),
        };
        *out += &format!(
            "    page {first:>3}  {}\n",
            pages.map(cell).join(" ").trim_end()
        );
    }
}
