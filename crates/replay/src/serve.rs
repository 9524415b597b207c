//! Plays a scenario's readers on a line, in real time.

use std::time::{Duration, Instant};

use tagwire_core::Time;
use tagwire_link::{Connection, Error};
use tagwire_pipeline::Notice;
use tagwire_sim::{Scenario, Simulator};

/// How soon a signal is noticed on a quiet line.
const TICK: Duration = Duration::from_millis(100);

/// Answers the host on `line` for `duration`, or until `is_over`.
pub fn serve(
    scenario: &Scenario,
    line: &Connection,
    duration: Duration,
    is_over: impl Fn() -> bool,
    notify: fn(Notice),
) -> Result<(), Error> {
    let (mut simulator, started) = (Simulator::new(scenario), Instant::now());
    let mut rate = Rate::new(scenario.baud(), notify);
    let now = || Time::ZERO + started.elapsed();
    while let Some(left) = duration.checked_sub(started.elapsed())
        && !is_over()
    {
        let due = simulator.deadline().map_or(TICK, |due| due.since(now()));
        let received = line.read(due.min(left).min(TICK))?;
        // First, so that a request which follows a change of rate is judged by the new one.
        line.write(&simulator.transmit(now()))?;
        rate.follow(simulator.baud(), line)?;
        if let Some(received) = received
            && rate.matches_host(line.peer_baud())
        {
            simulator.receive(now(), &received.bytes);
        }
    }
    Ok(())
}

/// The readers' rate, against the one that a host program sets on our pty.
struct Rate {
    baud: u32,
    /// What the pty was set to when the readers changed their rate. Many scripts never set a
    /// pty's rate, so a host that stays at this one is understood until it closes the pty.
    stale_baud: Option<u32>,
    warned_of: Option<u32>,
    peer_closes: u64,
    notify: fn(Notice),
}

impl Rate {
    fn new(baud: u32, notify: fn(Notice)) -> Rate {
        Rate {
            baud,
            stale_baud: None,
            warned_of: None,
            peer_closes: 0,
            notify,
        }
    }

    fn follow(&mut self, baud: u32, line: &Connection) -> Result<(), Error> {
        if self.peer_closes != line.peer_closes() {
            (self.stale_baud, self.warned_of) = (None, None);
            self.peer_closes = line.peer_closes();
        }
        if self.baud != baud {
            (self.baud, self.stale_baud, self.warned_of) = (baud, line.peer_baud(), None);
            // Only a port has a rate to change, and on a pty this would wait for the host.
            if self.stale_baud.is_none() {
                line.set_baud(baud)?;
            }
            (self.notify)(Notice::Note(format!("the reader is now at {baud} baud")));
        }
        Ok(())
    }

    fn matches_host(&mut self, host: Option<u32>) -> bool {
        self.stale_baud = self.stale_baud.filter(|_| self.stale_baud == host);
        let Some(host) = host.filter(|host| *host != self.baud) else {
            self.warned_of = None;
            return true;
        };
        let is_tolerated = self.stale_baud.is_some();
        if self.warned_of.replace(host) != Some(host) {
            let outcome = match is_tolerated {
                true => "a real one would not answer",
                false => "it does not answer",
            };
            (self.notify)(Notice::Warning(format!(
                "the host is at {host} baud and the reader at {}: {outcome}",
                self.baud
            )));
        }
        is_tolerated
    }
}
