//! The stretches of a capture in which something was seen.

use std::time::Duration;

use tagwire_core::{Frame, Time};

/// Sightings this close together are one episode...
const PAUSE: Duration = Duration::from_secs(1);
/// ...or, in a capture without times, this few frames apart.
const PAUSE_IN_FRAMES: u64 = 20;
/// Beyond this many episodes, the two that are closest become one.
const MOST: usize = 30;

/// A stretch of the capture in which a fault showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Episode {
    /// When it started.
    pub first: Option<Time>,
    /// When it ended.
    pub last: Option<Time>,
    /// Its first frame.
    pub first_frame: u64,
    /// Its last frame.
    pub last_frame: u64,
    /// How often the fault showed in it.
    pub count: u64,
}

impl Episode {
    /// One sighting, in one frame.
    pub(crate) fn at(frame: &Frame) -> Episode {
        Episode {
            first: frame.time,
            last: frame.time,
            first_frame: frame.n,
            last_frame: frame.n,
            count: 1,
        }
    }

    /// The time from its start to its end.
    pub fn length(&self) -> Option<Duration> {
        Some(self.last?.since(self.first?))
    }

    /// As in "3.10 s to 4.80 s (9 times)", with the times that `clock` gives.
    pub fn describe(&self, clock: impl Fn(Time) -> String) -> String {
        let ends = [(self.first, self.first_frame), (self.last, self.last_frame)];
        let [start, end] = ends.map(|(time, frame)| time.map_or(format!("frame {frame}"), &clock));
        let span = if start == end {
            start
        } else {
            format!("{start} to {end}")
        };
        match self.count {
            1 => span,
            count => format!("{span} ({count} times)"),
        }
    }

    /// This episode, and all up to the end of `other`.
    pub(crate) fn join(self, other: Episode) -> Episode {
        Episode {
            first: self.first.into_iter().chain(other.first).min(),
            last: self.last.max(other.last),
            first_frame: self.first_frame.min(other.first_frame),
            last_frame: self.last_frame.max(other.last_frame),
            count: self.count + other.count,
        }
    }

    /// The distance to a later episode, as a multiple of the pause that parts two episodes.
    fn distance_to(&self, next: &Episode) -> f64 {
        match next.first.zip(self.last) {
            Some((start, end)) => start.since(end).div_duration_f64(PAUSE),
            None => {
                next.first_frame.saturating_sub(self.last_frame) as f64 / PAUSE_IN_FRAMES as f64
            }
        }
    }
}

/// A bounded list of episodes in order, which covers every sighting.
#[derive(Clone, Debug, Default)]
pub(crate) struct Episodes(Vec<Episode>);

impl Episodes {
    pub(crate) fn add(&mut self, episode: Episode) {
        let list = &mut self.0;
        let mut at = list.partition_point(|it| it.first_frame <= episode.first_frame);
        match at.checked_sub(1) {
            Some(before) if list[before].distance_to(&episode) <= 1.0 => {
                list[before] = list[before].join(episode);
                at = before;
            }
            _ => list.insert(at, episode),
        }
        while (self.0.get(at + 1)).is_some_and(|next| self.0[at].distance_to(next) <= 1.0) {
            self.join_with_next(at);
        }
        if self.0.len() > MOST {
            let distance = |at: &usize| self.0[*at].distance_to(&self.0[at + 1]);
            let closest = (0..MOST).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            self.join_with_next(closest.unwrap_or(0));
        }
    }

    /// Makes one episode of all.
    pub(crate) fn join_all(&mut self) {
        while self.0.len() > 1 {
            self.join_with_next(0);
        }
    }

    fn join_with_next(&mut self, at: usize) {
        let next = self.0.remove(at + 1);
        self.0[at] = self.0[at].join(next);
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    pub(crate) fn list(&self) -> &[Episode] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn episodes(seconds: impl IntoIterator<Item = f64>) -> Vec<Episode> {
        let mut episodes = Episodes::default();
        for second in seconds {
            let (time, frame) = (Some(Time::from_seconds(second)), (10.0 * second) as u64);
            episodes.add(Episode {
                first: time,
                last: time,
                first_frame: frame,
                last_frame: frame,
                count: 1,
            });
        }
        episodes.0
    }

    #[test]
    fn a_late_sighting_joins_the_episodes_on_both_sides() {
        let frames = |it: &Episode| (it.first_frame, it.last_frame, it.count);
        let found = episodes([1.0, 2.5, 9.0, 2.0]);
        assert_eq!(
            Vec::from_iter(found.iter().map(frames)),
            [(10, 25, 3), (90, 90, 1)]
        );
    }

    #[test]
    fn the_list_is_bounded_and_loses_no_sighting() {
        let found = episodes((0..500).map(|turn| 5.0 * f64::from(turn)).chain([9000.0]));
        assert_eq!(found.len(), MOST);
        assert_eq!(found.iter().map(|it| it.count).sum::<u64>(), 501);
        assert_eq!(found[MOST - 1].count, 1);
    }
}
