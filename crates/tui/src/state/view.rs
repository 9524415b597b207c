//! The views, and the panes that each has.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum View {
    Frames,
    Overview,
    Doctor,
    Signal,
    Meter,
}

impl View {
    pub(crate) const ALL: [View; 5] = [
        View::Frames,
        View::Overview,
        View::Doctor,
        View::Signal,
        View::Meter,
    ];

    /// The panes that can have the focus, in the order of Tab.
    pub(super) fn panes(self) -> &'static [Pane] {
        match self {
            View::Frames => &[Pane::List, Pane::Fields, Pane::Bytes],
            View::Overview => &[Pane::Commands, Pane::Nodes, Pane::Tags],
            View::Doctor => &[Pane::Diagnoses, Pane::Notices],
            View::Signal => &[Pane::Scope],
            View::Meter => &[Pane::Gauges],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pane {
    List,
    Fields,
    Bytes,
    Commands,
    Nodes,
    Tags,
    Diagnoses,
    Notices,
    Scope,
    Gauges,
}

impl Pane {
    pub(crate) fn view(self) -> View {
        let own = View::ALL
            .into_iter()
            .find(|view| view.panes().contains(&self));
        own.unwrap_or(View::Frames)
    }
}
