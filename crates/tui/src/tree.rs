//! What the field tree says about a frame, line by line.

use std::ops::Range;
use std::sync::LazyLock;

use tagwire_core::text::escape;
use tagwire_core::{Field, Frame, Protocol, Sender, Severity, Span, Value, Wire, format};
use tagwire_doctor::Cause;
use tagwire_doctor::words::counted;
use tagwire_host::binary::Envelope;
use tagwire_host::{CommandInfo, SERIAL_PROTOCOLS, catalogue};

use crate::capture::Capture;
use crate::text::{severity_symbol, wrap};

/// The kind of a row, which decides its style.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RowKind {
    Field,
    /// A bit field or other detail of the field above.
    Detail,
    /// Part of the frame's envelope, or a relation to another frame.
    Envelope,
    Finding(Severity),
    Comment,
    Explanation,
}

/// Where Enter leads from a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Frame(u64),
    Filter(String),
}

/// One row of the field tree. All its text is escaped.
#[derive(Clone, Debug)]
pub(crate) struct TreeRow {
    pub(crate) row_kind: RowKind,
    /// Empty in running text.
    pub(crate) label: &'static str,
    pub(crate) value: String,
    pub(crate) span: Span,
    pub(crate) link: Option<Link>,
}

impl TreeRow {
    pub(crate) fn bits(&self) -> Option<Range<usize>> {
        Some(self.span.bit_range()).filter(|bits| !bits.is_empty())
    }
}

struct Tree {
    tree_rows: Vec<TreeRow>,
    width: usize,
    label_width: usize,
}

/// The lines for `frame`, whose secrets are masked if they should be.
pub(crate) fn tree_rows(frame: &Frame, capture: &Capture, width: usize) -> Vec<TreeRow> {
    let labels = frame
        .fields
        .iter()
        .map(|field| field.name.len() + 2 * usize::from(field.detail));
    let mut tree = Tree {
        tree_rows: Vec::new(),
        width,
        label_width: labels.fold(MIN_LABEL_WIDTH, usize::max),
    };
    for comment in &frame.comments {
        tree.prose(RowKind::Comment, &format!("# {comment}"), None);
    }
    for finding in &frame.findings {
        let text = format!(
            "{} {}: {}",
            severity_symbol(finding.severity),
            finding.code,
            finding.message
        );
        let link = Link::Filter(format!("finding == {}", finding.code));
        tree.prose(RowKind::Finding(finding.severity), &text, Some(link));
    }
    tree.contents(frame);
    tree.relations(frame, capture);
    tree.explanations(frame);
    tree.tree_rows
}

impl Tree {
    fn add(
        &mut self,
        row_kind: RowKind,
        label: &'static str,
        value: String,
        span: Span,
        link: Option<Link>,
    ) {
        self.tree_rows.push(TreeRow {
            row_kind,
            label,
            value,
            span,
            link,
        });
    }

    fn prose(&mut self, row_kind: RowKind, text: &str, link: Option<Link>) {
        let indent = if row_kind == RowKind::Explanation {
            ""
        } else {
            "  "
        };
        for line in wrap(text, self.width, indent) {
            self.add(row_kind, "", line, Span::NONE, link.clone());
        }
    }

    /// Adds the frame's contents. The envelope comes last, since a small screen shows only the
    /// first rows.
    fn contents(&mut self, frame: &Frame) {
        let is_binary = matches!(frame.protocol, Protocol::Rmxx1 | Protocol::Vegas);
        let is_whole =
            is_binary && frame.name != Frame::UNFRAMED && Envelope::parse(frame.bytes()).is_some();
        let len = frame.bytes().len();
        let byte = |at: Option<usize>| {
            at.filter(|_| is_whole)
                .map_or(Span::NONE, |at| Span::bytes(at, 1))
        };
        let filter = |key: &str, value: &dyn std::fmt::Display| {
            Some(Link::Filter(format!("{key} == {value}")))
        };

        if let Some(status) = frame.status {
            let mut text = String::new();
            format::push_status(&mut text, status);
            self.add(
                RowKind::Field,
                "status",
                text,
                byte(Some(1)),
                filter("status", &status.code),
            );
        } else if frame.from == Sender::Host || frame.fields.iter().all(|field| field.detail) {
            let opcode = byte((frame.from == Sender::Host).then_some(1));
            self.add(
                RowKind::Field,
                "name",
                frame.name.into(),
                opcode,
                filter("name", &quoted(frame.name)),
            );
        }
        frame.fields.iter().for_each(|field| self.field(field));
        if let Some(node) = frame.node {
            self.add(
                RowKind::Field,
                "node",
                node.to_string(),
                byte(len.checked_sub(2)),
                filter("node", &node),
            );
        }
        if is_whole {
            self.add(
                RowKind::Envelope,
                "length",
                (len - 1).to_string(),
                byte(Some(0)),
                None,
            );
            let checksum = frame.wire_text().split_off(2 * (len - 1));
            self.add(
                RowKind::Envelope,
                "checksum",
                checksum,
                byte(Some(len - 1)),
                None,
            );
        }
    }

    fn field(&mut self, field: &Field) {
        let mut value = String::new();
        format::push_value(&mut value, &field.value);
        // A secret in the filter would stay on the screen once secrets are hidden again.
        let is_public = !field.secret && field.value != Value::Hidden;
        let test = || Link::Filter(format!("{} == {value}", field.name));
        let (row_kind, link) = (
            if field.detail {
                RowKind::Detail
            } else {
                RowKind::Field
            },
            is_public.then(test),
        );
        // A long value goes on below, so that all of it can be read.
        let room = self.width.saturating_sub(self.label_width + 1).max(8);
        let characters: Vec<char> = value.chars().collect();
        for (index, part) in characters.chunks(room).enumerate() {
            let label = if index == 0 { field.name } else { " " };
            self.add(
                row_kind,
                label,
                part.iter().collect(),
                field.span,
                link.clone(),
            );
        }
    }

    fn relations(&mut self, frame: &Frame, capture: &Capture) {
        let related = capture.related_to(frame);
        let describe = |n: u64| match capture.frame(n) {
            Some(other) if other.name != frame.name => format!("frame {n}, {}", other.name),
            _ => format!("frame {n}"),
        };
        let reply = related.iter().find(|other| other.request == Some(frame.n));
        let relations = [
            ("request", frame.request),
            ("reply", reply.map(|it| it.n)),
            ("caused_by", frame.caused_by),
        ];
        for (label, n) in relations {
            if let Some(n) = n {
                self.add(
                    RowKind::Envelope,
                    label,
                    describe(n),
                    Span::NONE,
                    Some(Link::Frame(n)),
                );
            }
        }
        let on_air: Vec<_> = related
            .iter()
            .filter(|other| other.protocol.is_air())
            .collect();
        if let Some(first) = on_air
            .first()
            .filter(|_| matches!(frame.wire, Wire::Bytes(_)))
        {
            let text = format!("{} from {}", counted(on_air.len() as u64, "frame"), first.n);
            self.add(
                RowKind::Envelope,
                "on the air",
                text,
                Span::NONE,
                Some(Link::Frame(first.n)),
            );
        }
        if let Some(latency) = frame.latency {
            let mut text = String::new();
            format::push_latency(&mut text, latency, 0);
            self.add(RowKind::Envelope, "latency", text, Span::NONE, None);
        }
        let link = Link::Filter(format!("protocol == {}", frame.protocol));
        self.add(
            RowKind::Envelope,
            "protocol",
            frame.protocol.to_string(),
            Span::NONE,
            Some(link),
        );
        if let Some(source) = capture.info().source_name(frame.source) {
            self.add(
                RowKind::Envelope,
                "source",
                escape(source).into(),
                Span::NONE,
                None,
            );
        }
    }

    fn explanations(&mut self, frame: &Frame) {
        static COMMANDS: LazyLock<[(Protocol, Vec<CommandInfo>); SERIAL_PROTOCOLS.len()]> =
            LazyLock::new(|| SERIAL_PROTOCOLS.map(|protocol| (protocol, catalogue(protocol))));
        for cause in frame
            .findings
            .iter()
            .filter_map(|finding| Cause::of(finding.code))
        {
            self.prose(
                RowKind::Explanation,
                &format!("{}. {}", cause.title(), cause.advice()),
                None,
            );
        }
        let own = COMMANDS
            .iter()
            .filter(|(protocol, _)| *protocol == frame.protocol);
        if let Some(command) = own
            .flat_map(|(_, commands)| commands)
            .find(|it| it.name == frame.name)
        {
            self.prose(
                RowKind::Explanation,
                &format!("{}: {}", command.name, command.summary),
                None,
            );
        }
    }
}

/// The room for labels, unless one is longer.
pub(crate) const MIN_LABEL_WIDTH: usize = 10;

/// `word` as a value in an expression.
pub(crate) fn quoted(word: &str) -> String {
    match word
        .chars()
        .all(|next| next.is_ascii_alphanumeric() || "_-".contains(next))
    {
        true => word.to_owned(),
        false => format!("\"{word}\""),
    }
}
