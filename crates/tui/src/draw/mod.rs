//! Draws the state, a module for each part of the screen. Nothing here changes it.

mod bytes;
mod charts;
mod chrome;
mod cursors;
mod digits;
mod doctor;
mod fields;
mod help;
mod list;
mod meter;
mod paint;
mod prompt;
mod scope;
mod tables;

use ratatui::Frame;
use ratatui::style::Color;

use crate::state::layout::Areas;
use crate::state::{Monitor, Pane};

pub(crate) fn draw(frame: &mut Frame, monitor: &Monitor, has_colour: bool) {
    let (areas, buffer) = (Areas::of(monitor), frame.buffer_mut());
    chrome::draw(buffer, &areas, monitor);
    if let Some(top) = monitor.help {
        help::draw(buffer, areas.body, top);
    } else {
        chrome::draw_queries(buffer, areas.queries, monitor);
        charts::draw_traffic(buffer, areas.traffic, monitor);
        charts::draw_latency(buffer, areas.latency, monitor);
        doctor::draw_advice(buffer, areas.advice, monitor);
        for &(pane, area) in areas.panes.iter().filter(|(_, area)| !area.is_empty()) {
            match pane {
                Pane::List => list::draw(buffer, area, monitor),
                Pane::Fields => fields::draw(buffer, area, monitor),
                Pane::Bytes => bytes::draw(buffer, area, monitor),
                Pane::Commands | Pane::Nodes | Pane::Tags => {
                    tables::draw(buffer, area, monitor, pane)
                }
                Pane::Diagnoses => doctor::draw_diagnoses(buffer, area, monitor),
                Pane::Notices => doctor::draw_notices(buffer, area, monitor),
                Pane::Gauges => meter::draw(buffer, area, monitor),
                Pane::Scope => scope::draw(buffer, area, monitor),
            }
        }
    }
    let cursor = monitor
        .prompt
        .as_ref()
        .and_then(|asked| prompt::draw(buffer, &areas, monitor, asked));
    if !has_colour {
        buffer
            .content
            .iter_mut()
            .for_each(|cell| cell.fg = Color::Reset);
    }
    if let Some(position) = cursor {
        frame.set_cursor_position(position);
    }
}
