//! What the field tree says about a frame, line by line.

use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;

use tagwire_core::text::escape;
use tagwire_core::tree::{Item, items};
use tagwire_core::{Direction, Field, Frame, Role, Sender, Severity, Span, Value, Wire};
use tagwire_doctor::Cause;
use tagwire_doctor::format::{counted, duration};
use tagwire_spec::{Envelope, PartKind};

use crate::capture::Capture;
use crate::rows::MIN_GAP;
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
    pub(crate) kind: RowKind,
    /// Empty in running text.
    pub(crate) label: &'static str,
    pub(crate) value: String,
    /// All of a value or a text that goes on over several rows.
    pub(crate) whole: Option<Rc<str>>,
    pub(crate) span: Span,
    pub(crate) link: Option<Link>,
}

impl TreeRow {
    pub(crate) fn bits(&self) -> Option<Range<usize>> {
        Some(self.span.bit_range()).filter(|bits| !bits.is_empty())
    }
}

/// The order of the rows. The envelope comes late, since a small screen shows only the first rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Remarks,
    Title,
    Fields,
    Node,
    Framing,
    Request,
    Reply,
    Cause,
    Air,
    Latency,
    Origin,
    Explanations,
}

struct Tree<'a> {
    frame: &'a Frame,
    capture: &'a Capture,
    rows: Vec<(Section, TreeRow)>,
    width: usize,
    /// The frame's parts, if it is a whole packet.
    envelope: Option<Envelope<'a>>,
}

/// The rows for `frame`, whose secrets are masked if they should be.
pub(crate) fn tree_rows(frame: &Frame, capture: &Capture, width: usize) -> Vec<TreeRow> {
    let side = match frame.from {
        Sender::Host => Direction::Host,
        _ => Direction::Reader,
    };
    let packets = tagwire_spec::reader(frame.protocol)
        .filter(|_| frame.role != Role::Unframed)
        .and_then(|it| it.packets());
    let mut tree = Tree {
        frame,
        capture,
        rows: Vec::new(),
        width,
        envelope: packets.and_then(|it| it.parse_either(frame.bytes(), side)),
    };
    tree.remarks();
    items(frame, capture.info()).for_each(|item| tree.item(item));
    if let Some(gap) = frame.gap.filter(|gap| *gap >= MIN_GAP) {
        tree.add(Section::Latency, "gap", duration(gap), Span::NONE, None);
    }
    tree.framing();
    tree.later_frames();
    tree.explanations();
    tree.rows.sort_by_key(|(section, _)| *section);
    tree.rows.into_iter().map(|(_, row)| row).collect()
}

fn filter(key: &str, value: impl Display) -> Option<Link> {
    Some(Link::Filter(format!("{key} == {value}")))
}

impl Tree<'_> {
    fn add(
        &mut self,
        section: Section,
        label: &'static str,
        value: String,
        span: Span,
        link: Option<Link>,
    ) -> &mut TreeRow {
        let kind = match section <= Section::Node {
            true => RowKind::Field,
            false => RowKind::Envelope,
        };
        let row = TreeRow {
            kind,
            label,
            value,
            whole: None,
            span,
            link,
        };
        &mut self.rows.push_mut((section, row)).1
    }

    fn prose(&mut self, kind: RowKind, text: &str, link: Option<Link>) {
        let (section, indent) = match kind {
            RowKind::Explanation => (Section::Explanations, ""),
            _ => (Section::Remarks, "  "),
        };
        let whole: Rc<str> = escape(text).into();
        for line in wrap(text, self.width, indent) {
            let row = self.add(section, "", line, Span::NONE, link.clone());
            (row.kind, row.whole) = (kind, Some(Rc::clone(&whole)));
        }
    }

    /// The span of a part of the envelope.
    fn part(&self, kind: PartKind) -> Span {
        let mut parts = self.envelope.iter().flat_map(Envelope::parts);
        parts
            .find(|(its, _)| *its == kind)
            .map_or(Span::NONE, |(_, span)| span)
    }

    fn describe(&self, n: u64) -> String {
        match self.capture.frame(n) {
            Some(other) if other.name != self.frame.name => format!("frame {n}, {}", other.name),
            _ => format!("frame {n}"),
        }
    }

    fn remarks(&mut self) {
        for comment in &self.frame.comments {
            self.prose(RowKind::Comment, &format!("# {comment}"), None);
        }
        for finding in &self.frame.findings {
            let (severity, code) = (finding.severity, finding.code);
            let text = format!("{} {code}: {}", severity_symbol(severity), finding.message);
            self.prose(RowKind::Finding(severity), &text, filter("finding", code));
        }
    }

    fn item(&mut self, item: Item) {
        let (label, mut value) = (item.label(), String::new());
        match item {
            Item::Request(n) | Item::CausedBy(n) => value = self.describe(n),
            _ => item.push_value(&mut value),
        }

        let (section, span, link) = match item {
            Item::Field(field) => return self.field(field, &value),
            Item::Status(status) => (
                Section::Title,
                self.part(PartKind::Status),
                filter(label, status.code),
            ),
            Item::Node(node) => (
                Section::Node,
                self.part(PartKind::Address),
                filter(label, node),
            ),
            Item::Request(n) => (Section::Request, Span::NONE, Some(Link::Frame(n))),
            Item::CausedBy(n) => (Section::Cause, Span::NONE, Some(Link::Frame(n))),
            Item::Latency(_) => (Section::Latency, Span::NONE, None),
            Item::Protocol(name) => (Section::Origin, Span::NONE, filter(label, name)),
            Item::Source(_) => (Section::Origin, Span::NONE, None),
        };
        self.add(section, label, value, span, link);
    }

    fn field(&mut self, field: &Field, value: &str) {
        // A secret in the filter would stay on the screen once secrets are hidden again.
        let is_public = !field.secret && field.value != Value::Hidden;
        let link = filter(field.name, value).filter(|_| is_public);
        // A long value goes on below, so that all of it can be read.
        let labels =
            (self.frame.fields.iter()).map(|it| it.name.len() + 2 * usize::from(it.detail));
        let label_width = labels.fold(MIN_LABEL_WIDTH, usize::max);
        let room = self.width.saturating_sub(label_width + 1).max(8);
        let characters: Vec<char> = value.chars().collect();
        let whole: Rc<str> = value.into();
        for (index, part) in characters.chunks(room).enumerate() {
            let (label, part) = (
                if index == 0 { field.name } else { " " },
                part.iter().collect(),
            );
            let row = self.add(Section::Fields, label, part, field.span, link.clone());
            row.whole = Some(Rc::clone(&whole));
            if field.detail {
                row.kind = RowKind::Detail;
            }
        }
    }

    /// Adds the opcode, the length and the checksum, which are not among the frame's fields.
    fn framing(&mut self) {
        let (frame, is_request) = (self.frame, self.frame.from == Sender::Host);
        if frame.status.is_none() && (is_request || frame.fields.iter().all(|field| field.detail)) {
            let opcode = if is_request {
                self.part(PartKind::Opcode)
            } else {
                Span::NONE
            };
            let link = filter("name", quoted(frame.name));
            self.add(Section::Title, "name", frame.name.into(), opcode, link);
        }
        let Some(Envelope { format, header, .. }) = self.envelope else {
            return;
        };
        if format.part(PartKind::Length).is_some() {
            let length = format.counted + usize::from(header.data_len.unwrap_or(0));
            self.add(
                Section::Framing,
                "length",
                length.to_string(),
                self.part(PartKind::Length),
                None,
            );
        }
        if let Some((check, (sent, mut place))) = format
            .check
            .as_ref()
            .zip(format.sent_checksum(frame.bytes()))
        {
            let digits = 2 * check.integer.bytes;
            let value = match place.any(|at| frame.is_masked_at(at)) {
                true => "*".repeat(digits),
                false => format!("{sent:0digits$X}"),
            };
            self.add(
                Section::Framing,
                "checksum",
                value,
                self.part(PartKind::Checksum),
                None,
            );
        }
    }

    /// Adds the reply and the air frames, of which only the capture knows.
    fn later_frames(&mut self) {
        let related = self.capture.related_to(self.frame);
        if let Some(reply) = related.iter().find(|it| it.request == Some(self.frame.n)) {
            let (text, link) = (self.describe(reply.n), Some(Link::Frame(reply.n)));
            self.add(Section::Reply, "reply", text, Span::NONE, link);
        }
        let on_air: Vec<_> = related.iter().filter(|it| it.protocol.is_air()).collect();
        if let (Some(first), Wire::Bytes(_)) = (on_air.first(), &self.frame.wire) {
            let text = format!("{} from {}", counted(on_air.len() as u64, "frame"), first.n);
            let link = Some(Link::Frame(first.n));
            self.add(Section::Air, "on the air", text, Span::NONE, link);
        }
    }

    fn explanations(&mut self) {
        let frame = self.frame;
        for cause in frame.findings.iter().filter_map(|it| Cause::of(it.code)) {
            let text = format!("{}. {}", cause.title(), cause.advice_for(frame.protocol));
            self.prose(RowKind::Explanation, &text, None);
        }
        if let Some(command) =
            tagwire_spec::reader(frame.protocol).and_then(|it| it.command(frame.name))
            && !command.summary.is_empty()
        {
            let text = format!("{}: {}", command.name, command.summary);
            self.prose(RowKind::Explanation, &text, None);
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
