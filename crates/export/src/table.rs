//! A table of a report or a survey, and its form in a terminal.

use anstyle::Style;
use tagwire_core::text::escape;

const WIDTH: usize = 80;
pub(crate) const BOLD: Style = Style::new().bold();

/// A table, whose headings that start with a space are those of numbers.
pub(crate) struct Table {
    pub(crate) title: &'static str,
    /// What the rows come to.
    pub(crate) lead: Option<String>,
    pub(crate) headings: Vec<&'static str>,
    pub(crate) rows: Vec<Vec<String>>,
    /// What the rows leave out or mean.
    pub(crate) remark: Option<String>,
}

impl Table {
    pub(crate) fn new(
        title: &'static str,
        headings: &[&'static str],
        rows: impl Iterator<Item = Vec<String>>,
    ) -> Table {
        let mut table = Table {
            title,
            lead: None,
            headings: headings.to_vec(),
            rows: rows.collect(),
            remark: None,
        };
        for column in (0..headings.len()).rev() {
            if table.rows.iter().all(|row| row[column].is_empty()) {
                table.headings.remove(column);
                table
                    .rows
                    .iter_mut()
                    .for_each(|row| drop(row.remove(column)));
            }
        }
        table
    }

    pub(crate) fn headings(&self) -> Vec<String> {
        self.headings
            .iter()
            .map(|heading| heading.trim().to_owned())
            .collect()
    }

    pub(crate) fn is_numeric(&self, column: usize) -> bool {
        self.headings[column].starts_with(' ')
    }
}

pub(crate) fn push_paragraph(out: &mut String, indent: &str, text: Option<impl AsRef<str>>) {
    let Some(text) = text else { return };
    let options = textwrap::Options::new(WIDTH)
        .initial_indent(indent)
        .subsequent_indent(indent);
    let options = options.word_splitter(textwrap::WordSplitter::NoHyphenation);
    *out += &textwrap::fill(&escape(text.as_ref()), options);
    out.push('\n');
}

pub(crate) fn push_table(out: &mut String, table: &Table) {
    *out += &format!("\n{BOLD}{}{BOLD:#}\n", table.title);
    push_paragraph(out, "  ", table.lead.as_ref());
    let headings = table.headings();
    let rows = || [&headings].into_iter().chain(&table.rows);
    let width = |column: usize| {
        rows()
            .map(|row| escape(&row[column]).chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..headings.len()).map(width).collect();
    for row in rows() {
        let cell =
            |(column, (cell, &width)): (usize, (&String, &usize))| match table.is_numeric(column) {
                true => format!("  {:>width$}", escape(cell)),
                false => format!("  {:width$}", escape(cell)),
            };
        *out += row
            .iter()
            .zip(&widths)
            .enumerate()
            .map(cell)
            .collect::<String>()
            .trim_end();
        out.push('\n');
    }
    push_paragraph(out, "  ", table.remark.as_ref());
}
