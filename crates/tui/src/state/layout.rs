//! Where everything is on the screen. Drawing, paging and the mouse all go by this.
//!
//! ```text
//! header                     header                   header
//! tabs                       tabs                     tabs
//! list                       traffic  | latency       diagnoses
//!                            commands | nodes         advice
//! fields | bytes             tags                     messages
//! status                     status                   status
//! footer                     footer                   footer
//! ```

use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Position, Rect, Size};

use super::keys::HELP;
use super::{Monitor, Pane, View};

/// From this width on, the selected frame stands beside the list and not below it.
const WIDE: u16 = 150;

/// From this height on, the signal is shown with the frames.
const TALL: u16 = 34;

/// Each area of a pane starts with a line for its heading.
#[derive(Clone, Debug, Default)]
pub(crate) struct Areas {
    pub(crate) header: Rect,
    pub(crate) tabs: Rect,
    /// The filter and the search, while there is one.
    pub(crate) queries: Rect,
    pub(crate) body: Rect,
    pub(crate) status: Rect,
    pub(crate) footer: Rect,
    pub(crate) panes: Vec<(Pane, Rect)>,
    pub(crate) traffic: Rect,
    pub(crate) latency: Rect,
    pub(crate) advice: Rect,
}

/// What lies below a heading.
pub(crate) fn inside(area: Rect) -> Rect {
    let heading = u16::from(area.height > 1);
    Rect {
        y: area.y + heading,
        height: area.height - heading,
        ..area
    }
}

fn above(area: Rect, height: u16) -> [Rect; 2] {
    Layout::vertical([Length(height), Fill(1)]).areas(area)
}

fn below(area: Rect, height: u16) -> [Rect; 2] {
    above(area, area.height.saturating_sub(height))
}

fn beside(area: Rect, right: u16) -> [Rect; 2] {
    Layout::horizontal([Fill(1), Length(right)])
        .spacing(1)
        .areas(area)
}

fn lines(count: usize) -> u16 {
    u16::try_from(count).unwrap_or(u16::MAX)
}

impl Areas {
    pub(crate) fn of(monitor: &Monitor) -> Areas {
        let screen = monitor.screen;
        let from = |least: u16| u16::from(screen.height >= least);
        let is_asking = monitor.prompt.is_some();
        let [header, rest] = above(screen, from(4));
        let [tabs, rest] = above(rest, from(7));
        let [rest, footer] = below(rest, from(if is_asking { 2 } else { 5 }));
        let [body, status] = below(
            rest,
            from(if is_asking || monitor.toast.is_some() {
                1
            } else {
                9
            }),
        );
        let has_filter = monitor.rows.shown.query.is_some();
        let has_query = match monitor.focus.view() {
            View::Frames | View::Signal => has_filter || monitor.search.is_some(),
            View::Overview => has_filter,
            View::Doctor | View::Meter => false,
        };
        let [queries, body] = above(
            body,
            u16::from(has_query && monitor.help.is_none()) * from(6),
        );
        let bare = Areas {
            header,
            tabs,
            queries,
            body,
            status,
            footer,
            ..Areas::default()
        };
        let mut areas = bare.clone();
        match monitor.focus.view() {
            View::Frames => areas.place_frames(monitor),
            View::Overview => areas.place_overview(monitor),
            View::Doctor => areas.place_doctor(monitor),
            View::Meter => areas.panes = vec![(Pane::Gauges, body)],
            View::Signal => {
                let listed = if body.height >= 14 {
                    (body.height / 4).min(12)
                } else {
                    0
                };
                let [list, scope] = above(body, listed);
                areas.panes = vec![(Pane::List, list), (Pane::Scope, scope)];
            }
        }
        areas.panes.retain(|(_, area)| !area.is_empty());
        if areas.of_pane(monitor.focus).is_empty() || body.height < 9 || body.width < 44 {
            // There is room for one pane only.
            return Areas {
                panes: vec![(monitor.focus, body)],
                ..bare
            };
        }
        areas
    }

    fn place_frames(&mut self, monitor: &Monitor) {
        let Rect { width, height, .. } = self.body;
        // A short capture leaves the rest of the list's room to the others.
        let listed = match monitor.progress.is_over {
            true => u16::try_from(monitor.progress.frames + 2)
                .unwrap_or(u16::MAX)
                .max(4),
            false => u16::MAX,
        };
        let least = if width >= WIDE {
            0
        } else {
            (height * 2 / 5).min(16)
        };
        let spare = (height - least).saturating_sub(listed).min(height / 2);
        let scope = match monitor.capture.has_samples() {
            true if height >= TALL => (height / 4).max(spare).clamp(10, 20),
            true if spare >= 7 => spare,
            _ => 0,
        };
        let [body, scope] = below(self.body, scope);
        let (list, [fields, bytes]) = if width >= WIDE {
            let [list, side] = beside(body, (width / 3).clamp(50, 76));
            (list, below(side, (side.height / 4).clamp(4, 10)))
        } else {
            let [list, under] = above(body, body.height.saturating_sub(least).min(listed));
            let room = match width {
                ..80 => width * 2 / 5,
                80..130 => 38,
                _ => 70,
            };
            (list, beside(under, room))
        };
        self.panes = vec![
            (Pane::List, list),
            (Pane::Fields, fields),
            (Pane::Bytes, bytes),
            (Pane::Scope, scope),
        ];
    }

    fn place_overview(&mut self, monitor: &Monitor) {
        let side = (self.body.width * 2 / 5).min(60);

        // Each table gets what it needs, and where they compete, half.
        let needs = |pane| lines(monitor.len_of(pane).max(1) + 1);
        let upper = needs(Pane::Commands).max(needs(Pane::Nodes));
        let unneeded = self
            .body
            .height
            .saturating_sub(upper.saturating_add(needs(Pane::Tags)).saturating_add(2));
        let [charts, tables] = above(self.body, unneeded.max(self.body.height * 2 / 5).min(20));
        [self.traffic, self.latency] = beside(charts, side);
        let spare = tables.height.saturating_sub(needs(Pane::Tags));
        let [upper, tags] = above(
            tables,
            upper
                .saturating_add(u16::from(spare > upper))
                .min(spare.max(tables.height / 2)),
        );
        let [commands, nodes] = match monitor.len_of(Pane::Nodes) {
            0 => [upper, Rect::ZERO],
            _ => beside(upper, side),
        };
        self.panes = vec![
            (Pane::Commands, commands),
            (Pane::Nodes, nodes),
            (Pane::Tags, tags),
        ];
    }

    fn place_doctor(&mut self, monitor: &Monitor) {
        let share = |count: usize| lines(count + 1).min(self.body.height / 3);
        let [diagnoses, rest] = above(self.body, share(monitor.len_of(Pane::Diagnoses).max(1) + 1));
        let notices = monitor.len_of(Pane::Notices);
        let [advice, notices] = below(rest, if notices > 0 { share(notices) } else { 0 });
        (self.panes, self.advice) = (
            vec![(Pane::Diagnoses, diagnoses), (Pane::Notices, notices)],
            advice,
        );
    }

    /// Empty for a pane that is not shown.
    pub(crate) fn of_pane(&self, pane: Pane) -> Rect {
        let found = self.panes.iter().find(|(known, _)| *known == pane);
        found.map_or(Rect::ZERO, |(_, area)| *area)
    }

    /// How many rows a pane shows; at least 1.
    pub(crate) fn rows(&self, pane: Pane) -> usize {
        usize::from(inside(self.of_pane(pane)).height).max(1)
    }

    pub(crate) fn pane_at(&self, position: Position) -> Option<(Pane, Rect)> {
        self.panes
            .iter()
            .copied()
            .find(|(_, area)| area.contains(position))
    }
}

/// How a frame's bytes or bits lie in the lines of their pane.
#[derive(Clone, Copy)]
pub(crate) struct Grid {
    is_air: bool,
    /// The bytes or bits in a line.
    pub(crate) columns: usize,
    pub(crate) has_text: bool,
}

impl Grid {
    /// The room for a line's offset.
    pub(crate) const MARGIN: usize = 5;

    pub(crate) fn new(is_air: bool, width: u16) -> Grid {
        let room = usize::from(width).saturating_sub(Grid::MARGIN);
        let columns = match is_air {
            true => 8 * ((room + 1) / 9).clamp(1, 8),
            false => [16, 8, 4]
                .into_iter()
                .find(|count| count * 3 <= room + 1)
                .unwrap_or(1),
        };
        Grid {
            is_air,
            columns,
            has_text: !is_air && columns * 4 < room,
        }
    }

    pub(crate) fn bits_each(self) -> usize {
        if self.is_air { 1 } else { 8 }
    }

    /// Where a column starts, from the pane's left edge.
    pub(crate) fn x_of(self, column: usize) -> usize {
        Grid::MARGIN
            + if self.is_air {
                column + column / 8
            } else {
                column * 3
            }
    }

    pub(crate) fn column_at(self, x: usize) -> usize {
        (0..self.columns)
            .rfind(|column| self.x_of(*column) <= x)
            .unwrap_or(0)
    }
}

/// Where each of the meter's nodes that shows lies, by its place among them.
pub(crate) fn tiles(monitor: &Monitor, area: Rect) -> Vec<(usize, Rect)> {
    let (count, chosen) = (
        monitor.len_of(Pane::Gauges),
        monitor.scroll(Pane::Gauges).cursor,
    );
    if monitor.meter.shows_one || count == 1 {
        return vec![(chosen, area)];
    }
    let size = |columns: usize| {
        let rows = lines(count.div_ceil(columns).max(1));
        Size::new(
            ((area.width + 1) / lines(columns)).saturating_sub(1),
            area.height / rows,
        )
    };
    // The grid with the largest digits, or else a line each.
    let grids = (1..=count).rev().map(|columns| (columns, size(columns)));
    let (columns, tile) = match grids.max_by_key(|(_, tile)| digit_scale(*tile)) {
        Some((columns, tile)) if digit_scale(tile) > 0 => (columns, tile),
        _ => {
            let columns = count
                .div_ceil(area.height.max(1).into())
                .clamp(1, usize::from(area.width / 26).max(1));
            (columns, Size::new(size(columns).width, 1))
        }
    };
    let page = (columns * usize::from(area.height / tile.height)).max(1);
    let place = |(at, node): (usize, usize)| {
        let (x, y) = (
            lines(at % columns) * (tile.width + 1),
            lines(at / columns) * tile.height,
        );
        (
            node,
            Rect::new(area.x + x, area.y + y, tile.width, tile.height).intersection(area),
        )
    };
    (chosen / page * page..count)
        .take(page)
        .enumerate()
        .map(place)
        .collect()
}

/// How many columns, and half lines, a dot of the meter's digits gets in a tile. `100%` is 15 dots
/// wide and 5 high, and a heading and a bar take a line each.
pub(crate) fn digit_scale(tile: Size) -> u16 {
    (tile.width / 15).min(tile.height.saturating_sub(2).saturating_mul(2) / 5)
}

/// The width of a column of the help.
pub(crate) const HELP_WIDTH: usize = 40;

/// How many lines the help has in `area`.
pub(crate) fn help_lines(area: Rect) -> usize {
    HELP.len()
        .div_ceil((usize::from(area.width) / HELP_WIDTH).clamp(1, 2))
}

/// Each view's tab, and where it starts.
pub(crate) fn tabs(monitor: &Monitor) -> Vec<(View, u16, String)> {
    let mut x = 0;
    let tab = |(number, view): (usize, View)| {
        let count = monitor.capture.diagnoses().len();
        let label = match view {
            _ if monitor.screen.width < 60 && view != monitor.focus.view() => format!(" {number} "),
            View::Doctor if count > 0 => format!(" {number} Doctor ({count}) "),
            _ => format!(" {number} {view:?} "),
        };
        let start = x;
        x += lines(label.len());
        (view, start, label)
    };
    let views = View::ALL.into_iter().filter(|view| match view {
        View::Signal => monitor.has_signal() && !monitor.kind.is_live(),
        View::Meter => monitor.kind.is_live(),
        _ => true,
    });
    (1..).zip(views).map(tab).collect()
}
