//! Which key means what, and how the help and the footer say so.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::prompt::PromptKind;
use super::{Monitor, Pane, View};
use crate::rows::Row;
use crate::rows::Way::{self, Back, Forward};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stride {
    Lines(usize),
    HalfPage,
    Page,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Move(Way, Stride),
    Sideways(Way),
    NextPane(Way),
    Show(View),
    Open,
    Leave,
    Partner,
    Related(Way),
    Finding(Way),
    Comment(Way),
    Match(Way),
    PromptKind(PromptKind),
    Zoom(Way),
    WholeFrame,
    Fold,
    Clock,
    Reference,
    Copy,
    CopyBytes,
    /// To the next column to sort by, or to the signal's next edge.
    Skip(Way),
    Reverse,
    NextCursor,
    NoCursors,
    Nudge(Way),
    Bell,
    Secrets,
    Pause,
    Help,
    Repaint,
    Quit,
    /// Quits without asking.
    Interrupt,
}

pub(super) fn action(key: KeyEvent) -> Option<Action> {
    use KeyCode::*;
    if key.modifiers.contains(KeyModifiers::CONTROL) && !key.modifiers.contains(KeyModifiers::ALT) {
        return Some(match key.code {
            Char('c') => Action::Interrupt,
            Char('l') => Action::Repaint,
            Char('b') => Action::Move(Back, Stride::Page),
            Char('f') => Action::Move(Forward, Stride::Page),
            Char('u') => Action::Move(Back, Stride::HalfPage),
            Char('d') => Action::Move(Forward, Stride::HalfPage),
            Home => Action::Move(Back, Stride::All),
            End => Action::Move(Forward, Stride::All),
            _ => return None,
        });
    }
    Some(match key.code {
        Up | Char('k') => Action::Move(Back, Stride::Lines(1)),
        Down | Char('j') => Action::Move(Forward, Stride::Lines(1)),
        PageUp => Action::Move(Back, Stride::Page),
        PageDown => Action::Move(Forward, Stride::Page),
        Home | Char('g') => Action::Move(Back, Stride::All),
        End | Char('G') => Action::Move(Forward, Stride::All),
        Left | Char('h') => Action::Sideways(Back),
        Right | Char('l') => Action::Sideways(Forward),
        Tab => Action::NextPane(Forward),
        BackTab => Action::NextPane(Back),
        Char('1') => Action::Show(View::Frames),
        Char('2' | 'o') => Action::Show(View::Overview),
        Char('3' | 'd') => Action::Show(View::Doctor),
        Char('4' | 'w') => Action::Show(View::Signal),
        Enter => Action::Open,
        Esc => Action::Leave,
        Char('r') => Action::Partner,
        Char('a') => Action::Related(Forward),
        Char('A') => Action::Related(Back),
        Char('e') => Action::Finding(Forward),
        Char('E') => Action::Finding(Back),
        Char(']') => Action::Comment(Forward),
        Char('[') => Action::Comment(Back),
        Char('n') => Action::Match(Forward),
        Char('N') => Action::Match(Back),
        Char('f') => Action::PromptKind(PromptKind::Filter),
        Char('/') => Action::PromptKind(PromptKind::Search),
        Char(':') => Action::PromptKind(PromptKind::Frame),
        Char('m') => Action::PromptKind(PromptKind::Mark),
        Char('s') => Action::PromptKind(PromptKind::Save),
        Char('+' | '=') => Action::Zoom(Forward),
        Char('-') => Action::Zoom(Back),
        Char('0') => Action::WholeFrame,
        Char('z') => Action::Fold,
        Char('t') => Action::Clock,
        Char('T') => Action::Reference,
        Char('y') => Action::Copy,
        Char('Y') => Action::CopyBytes,
        Char('>') => Action::Skip(Forward),
        Char('<') => Action::Skip(Back),
        Char('R') => Action::Reverse,
        Char('c') => Action::NextCursor,
        Char('C') => Action::NoCursors,
        Char('.') => Action::Nudge(Forward),
        Char(',') => Action::Nudge(Back),
        Char('M') => Action::Show(View::Meter),
        Char('b') => Action::Bell,
        Char('x') => Action::Secrets,
        Char(' ' | 'p') => Action::Pause,
        Char('?') | F(1) => Action::Help,
        Char('q' | 'Q') => Action::Quit,
        _ => return None,
    })
}

/// Keys with what they do; one without a key is a heading. It fills two columns at 80x24.
pub(crate) const HELP: &[(&str, &str)] = &[
    ("", "Move"),
    ("↑ ↓  k j", "a row"),
    ("PgUp PgDn", "a page; also ^B ^F ^U ^D"),
    ("Home End", "start; end, follow; also g G"),
    ("Tab  1-4", "to the next pane; to a view"),
    ("Enter", "open; filter by this value"),
    ("→ ←  l h", "open or close a loop"),
    ("Esc", "back; end search or filter"),
    ("q  ^C", "quit"),
    ("Mouse", "click, wheel, drag"),
    ("", ""),
    ("", "Find"),
    ("f", "filter, as: status != 0"),
    ("/  n N", "search; next, previous"),
    ("e E", "next, previous fault or gap"),
    ("] [", "next, previous mark"),
    ("r", "between request and reply"),
    ("a A", "along the tie to the air"),
    (":", "to a frame number or time"),
    ("", "Keep and show"),
    ("Space  p", "pause; nothing is lost"),
    ("m", "mark with a comment"),
    ("s", "save the filtered frames"),
    ("y  Y", "copy frame or field; bytes"),
    ("x", "show or hide secrets"),
    ("z", "fold loops, or not"),
    ("t", "time: relative, day, delta"),
    ("T", "count time from this frame"),
    ("< >  R", "sort a table; reverse it"),
    ("", ""),
    ("", "Signal"),
    ("+ -  0", "zoom; the whole frame"),
    ("← →  Tab", "pan; light the next field"),
    ("c  C", "cursor A or B; no cursors"),
    (", .  < >", "move it; to the next edge"),
    ("", ""),
    ("", "Meter"),
    ("0  b  + -", "reset; bell; window"),
];

impl Monitor {
    /// The keys that matter here, those that matter most first.
    pub(crate) fn main_keys(&self) -> Vec<(&'static str, &'static str)> {
        if self.help.is_some() {
            return vec![("Esc", "back"), ("q", "quit"), ("↑↓", "scroll")];
        }
        let mut keys = vec![("?", "help"), ("q", "quit")];
        if self.kind.is_live() || self.is_paused {
            keys.push(("Space", if self.is_paused { "resume" } else { "pause" }));
        }
        match self.focus {
            Pane::List => {
                keys.push(("f", "filter"));
                let is_narrowed = self.search.is_some() || self.rows.shown.query.is_some();
                keys.extend(is_narrowed.then_some(("Esc", "clear")));
                keys.push(if self.search.is_some() {
                    ("n", "next")
                } else {
                    ("/", "search")
                });
                keys.push(("e", "finding"));
                keys.extend(
                    matches!(self.row(), Some(Row::Loop(_))).then_some(("Enter", "unfold")),
                );
                keys.extend(self.capture.has_both_links().then_some(("a", "air")));
                keys.extend([
                    ("Tab", "fields"),
                    ("r", "reply"),
                    ("m", "mark"),
                    ("s", "save"),
                ]);
                keys.extend([
                    ("y", "copy"),
                    ("x", "secrets"),
                    ("z", "fold"),
                    ("t", "time"),
                ]);
            }
            Pane::Fields | Pane::Bytes => {
                keys.extend([
                    ("Esc", "list"),
                    ("Enter", "filter by it"),
                    ("y", "copy"),
                    ("x", "secrets"),
                    ("Tab", "pane"),
                ]);
            }
            Pane::Commands | Pane::Nodes | Pane::Tags => {
                keys.extend([
                    ("Tab", "table"),
                    ("<>", "sort"),
                    ("f", "filter"),
                    ("Enter", "its frames"),
                    ("R", "reverse"),
                    ("t", "time"),
                    ("Esc", "back"),
                ]);
            }
            Pane::Diagnoses | Pane::Notices => {
                keys.extend([
                    ("↑↓", "choose"),
                    ("Enter", "show the evidence"),
                    ("Esc", "back"),
                    ("Tab", "messages"),
                ]);
            }
            Pane::Gauges => {
                let bell = if self.meter.bell.is_some() {
                    "bell off"
                } else {
                    "bell"
                };
                keys.extend([("0", "reset"), ("b", bell), ("+-", "window")]);
                if self.meter.gauges.len() > 1 {
                    let zoom = if self.meter.shows_one {
                        "all"
                    } else {
                        "enlarge"
                    };
                    keys.extend([("Enter", zoom), ("←→", "node")]);
                }
                keys.push(("m", "mark"));
            }
            Pane::Scope if self.scope.cursors.is_some() => {
                keys.extend([
                    (",.", "move"),
                    ("<>", "to an edge"),
                    ("c", "other cursor"),
                    ("+-", "zoom"),
                    ("C", "remove"),
                ]);
            }
            Pane::Scope => {
                keys.extend([
                    ("+-", "zoom"),
                    ("←→", "pan"),
                    ("c", "cursors"),
                    ("0", "whole"),
                    ("↑↓", "frame"),
                    ("Tab", "field"),
                    ("Esc", "back"),
                ]);
            }
        }
        keys
    }
}
