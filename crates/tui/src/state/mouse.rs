//! What the mouse does.

use ratatui::crossterm::event::{MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::{Position, Rect};

use super::keys::{Action, Stride};
use super::layout::{self, Areas, inside};
use super::{Monitor, Pane, TAIL, View};
use crate::rows::{Row, Way};

const WHEEL: Stride = Stride::Lines(3);

impl Monitor {
    pub(super) fn point(&mut self, mouse: MouseEvent) {
        let (areas, at) = (Areas::of(self), Position::new(mouse.column, mouse.row));
        match mouse.kind {
            _ if self.prompt.is_some() => {}
            MouseEventKind::ScrollUp => self.turn_wheel(&areas, at, Way::Back),
            MouseEventKind::ScrollDown => self.turn_wheel(&areas, at, Way::Forward),
            MouseEventKind::ScrollLeft if self.focus == Pane::Scope => self.pan(-0.1),
            MouseEventKind::ScrollRight if self.focus == Pane::Scope => self.pan(0.1),
            MouseEventKind::Down(MouseButton::Left) => self.click(&areas, at),
            MouseEventKind::Drag(MouseButton::Left) if self.scope.drags_cursor => {
                self.put_cursor_in_column(at.x.saturating_sub(areas.of_pane(Pane::Scope).x));
            }
            MouseEventKind::Drag(MouseButton::Left) => {
                if let Some(drag_column) = self
                    .scope
                    .drag_column
                    .as_mut()
                    .map(|drag_column| std::mem::replace(drag_column, at.x))
                {
                    let width = areas.of_pane(Pane::Scope).width.max(1);
                    self.pan((f64::from(drag_column) - f64::from(at.x)) / f64::from(width));
                }
            }
            MouseEventKind::Up(_) => {
                (self.scope.drag_column, self.scope.drags_cursor) = (None, false)
            }
            _ => {}
        }
    }

    fn turn_wheel(&mut self, areas: &Areas, at: Position, way: Way) {
        match areas.pane_at(at) {
            _ if self.help.is_some() => self.act(Action::Move(way, WHEEL)),
            Some((Pane::Scope, area)) => self.zoom(
                way.opposite(),
                f64::from(at.x - area.x) / f64::from(area.width),
            ),
            Some((Pane::List, _)) => self.move_cursor(Pane::List, way, WHEEL),
            Some((pane, _)) => {
                self.focus_on(pane);
                self.move_cursor(pane, way, Stride::Lines(1));
            }
            None => {}
        }
    }

    fn click(&mut self, areas: &Areas, at: Position) {
        let had_toast = self.toast.take().is_some();
        if self.help.take().is_some() {
            return;
        }
        if areas.tabs.contains(at) {
            let is_hit = |(_, start, label): &(View, u16, String)| {
                at.x >= *start && usize::from(at.x - start) < label.len()
            };
            layout::tabs(self)
                .into_iter()
                .filter(is_hit)
                .for_each(|(view, ..)| self.show(view));
        } else if areas.status.contains(at) && !had_toast {
            self.show(View::Doctor);
        } else if let Some((pane, area)) = areas.pane_at(at) {
            match inside(area).contains(at) {
                _ if pane == Pane::Gauges => self.click_gauge(area, at),
                true => self.click_pane(pane, inside(area), at),
                false => self.click_heading(pane, area, at),
            }
        }
    }

    fn click_gauge(&mut self, area: Rect, at: Position) {
        let mut tiles = layout::tiles(self, area).into_iter();
        if let Some((node, _)) = tiles.find(|(_, tile)| tile.contains(at)) {
            self.scroll_mut(Pane::Gauges).cursor = node;
        }
    }

    fn click_heading(&mut self, pane: Pane, area: Rect, at: Position) {
        let columns = self.table(pane).map(|table| table.columns(area.width));
        let mut columns = columns.into_iter().flatten();
        if let Some((column, _)) =
            columns.find(|(_, place)| place.contains(&usize::from(at.x - area.x)))
        {
            self.focus_on(pane);
            self.sort_by(column);
        }
    }

    /// A click on what is already selected does what Enter does.
    fn click_pane(&mut self, pane: Pane, area: Rect, at: Position) {
        let (x, y) = (usize::from(at.x - area.x), usize::from(at.y - area.y));
        let line = self.scroll(pane).top + y;
        match pane {
            Pane::Scope => {
                self.scope.drags_cursor = self.pick_cursor_at(at.x - area.x);
                self.scope.drag_column = Some(at.x);
            }
            Pane::List if at.x + 1 == area.right() => {
                let (numbers, steps) = (self.capture.numbers(), u64::from(area.height - 1).max(1));
                self.cursor = match y as u64 {
                    y if y == steps => TAIL,
                    y => numbers.start + (numbers.end - numbers.start) * y / steps,
                };
            }
            Pane::List => {
                let Some(row) = self.visible_rows().nth(y) else {
                    return;
                };
                if self.focus != Pane::Scope {
                    self.focus_on(Pane::List);
                }
                match self.row() == Some(row) && !self.is_following() {
                    true => self.set_loop_open(matches!(row, Row::Loop(_))),
                    false => self.cursor = self.rows.representative(row),
                }
            }
            Pane::Bytes => {
                self.focus_on(pane);
                if let Some(grid) = self.selected().map(|frame| self.grid(&frame)) {
                    self.select_position(line * grid.columns + grid.column_at(x));
                }
            }
            _ if pane != Pane::Fields && self.focus == pane && self.scroll(pane).cursor == line => {
                self.open()
            }
            _ => {
                self.focus_on(pane);
                self.scroll_mut(pane).cursor = line;
            }
        }
    }
}
