//! A request and its replies.

use crate::{Frame, Role, Sender, Time};

/// A request, and what has answered it so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exchange {
    /// The request's frame number.
    pub n: u64,
    /// The command.
    pub name: &'static str,
    /// The RS-485 address that was asked.
    pub node: Option<u8>,
    /// When the request ended.
    pub asked_at: Option<Time>,
    /// How many frames have answered it.
    pub replies: u32,
    /// How many of those report a failure.
    pub failures: u32,
}

impl Exchange {
    /// The exchange that `request` begins.
    pub fn new(request: &Frame) -> Exchange {
        Exchange {
            n: request.n,
            name: request.name,
            node: request.node,
            asked_at: request.end.or(request.time),
            replies: 0,
            failures: 0,
        }
    }

    /// True if `frame` answers this request.
    pub fn is_answered_by(&self, frame: &Frame) -> bool {
        frame.request == Some(self.n)
    }

    /// Counts a frame that answers it. One without a status is a success.
    pub fn add(&mut self, reply: &Frame) {
        self.replies = self.replies.saturating_add(1);
        self.failures = self.failures.saturating_add(reply.has_failed().into());
    }

    /// True if any reply was a success.
    pub fn has_succeeded(&self) -> bool {
        self.replies > self.failures
    }
}

impl Frame {
    /// True if its status reports anything but success.
    pub fn has_failed(&self) -> bool {
        self.status.is_some_and(|status| !status.is_ok())
    }

    /// True if the host ends the last exchange with it: by a request, an empty line or an abort.
    pub fn is_hosts_turn(&self) -> bool {
        self.from == Sender::Host && !matches!(self.role, Role::Event | Role::Unframed)
    }

    /// True for a copy of a request, whether the reader made it or the line.
    pub fn is_echo(&self) -> bool {
        matches!(self.role, Role::Echo | Role::Loopback)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Protocol, Status, StatusClass, Wire};

    #[test]
    fn success_goes_by_the_class_of_a_status_and_not_by_its_number() {
        let frame = |from| Frame::new(Protocol::Unknown, "poll", from, Wire::bytes(&[1]));
        let reply = |code, class| Frame {
            request: Some(7),
            status: Some(Status {
                code,
                meaning: "",
                class,
            }),
            ..frame(Sender::Reader)
        };
        let mut exchange = Exchange::new(&Frame {
            n: 7,
            ..frame(Sender::Host)
        });
        assert!(
            exchange.is_answered_by(&reply(0, StatusClass::Ok))
                && !exchange.is_answered_by(&frame(Sender::Reader))
        );
        exchange.add(&reply(0, StatusClass::NoTag));
        assert!(!exchange.has_succeeded());
        exchange.add(&reply(6, StatusClass::Ok));
        assert!(exchange.has_succeeded());
    }
}
