//! Puts several streams of frames in the order of time, and gives them one numbering.

use std::collections::VecDeque;

use tagwire_core::{Frame, Time};

/// Once this many frames wait for a stalled stream, they are released without it.
const MAX_WAITING: usize = 32 * 1024;

/// How many of a stream's latest requests are kept, to renumber their replies.
const MAX_OPEN_REQUESTS: usize = 1024;

#[derive(Default)]
pub(super) struct Merge {
    streams: Vec<Stream>,
    numbered: u64,
}

#[derive(Default)]
struct Stream {
    waiting: VecDeque<Frame>,
    /// The old and the new numbers of what may be requests.
    numbers: VecDeque<(u64, u64)>,
}

impl Merge {
    /// Takes `frames` as the next of a stream, whose own order is kept.
    pub(super) fn push(&mut self, stream: usize, frames: &mut Vec<Frame>) {
        if self.streams.len() <= stream {
            self.streams.resize_with(stream + 1, Stream::default);
        }
        self.streams[stream].waiting.extend(frames.drain(..));
    }

    /// Emits the frames up to `horizon`, and returns the time that was reached.
    pub(super) fn release(&mut self, mut horizon: Time, mut emit: impl FnMut(Frame)) -> Time {
        let mut waiting: usize = self.streams.iter().map(|it| it.waiting.len()).sum();
        while let Some((time, stream)) = (self.streams.iter_mut())
            .filter_map(|stream| Some((stream.waiting.front()?.time, stream)))
            .min_by_key(|(time, _)| *time)
            && (time <= Some(horizon) || waiting > MAX_WAITING)
            && let Some(mut frame) = stream.waiting.pop_front()
        {
            (waiting, self.numbered) = (waiting - 1, self.numbered + 1);
            horizon = horizon.max(time.unwrap_or(horizon));
            stream.renumber(&mut frame, self.numbered);
            emit(frame);
        }
        horizon
    }
}

impl Stream {
    fn renumber(&mut self, frame: &mut Frame, n: u64) {
        if let Some(request) = frame.request {
            let known = self.numbers.iter().rfind(|(old, _)| *old == request);
            frame.request = known.map(|&(_, new)| new);
        } else {
            if self.numbers.len() == MAX_OPEN_REQUESTS {
                self.numbers.pop_front();
            }
            self.numbers.push_back((frame.n, n));
        }
        frame.n = n;
    }
}
