//! The readers on one line.

use std::fmt::Debug;
use std::time::Duration;

use tagwire_core::{Bytes, Protocol, Time};

use crate::antenna::Antenna;
use crate::fault::Faults;
use crate::scenario::{Scenario, Side};
use crate::wire::Wire;
use crate::{binary, scotty};

/// What a reader meets outside itself.
#[derive(Debug)]
pub(crate) struct Environment {
    pub(crate) now: Time,
    pub(crate) faults: Faults,
    pub(crate) wire: Wire,
}

/// One reader's firmware.
pub(crate) trait Firmware: Debug + Send {
    /// Takes a byte from the host.
    fn receive(&mut self, byte: u8, env: &mut Environment);

    /// When it next acts of its own accord.
    fn timer(&self) -> Option<Time>;

    /// Acts, because the timer's time has come.
    fn on_timer(&mut self, env: &mut Environment);

    /// Its rate at `now`.
    fn baud(&self, now: Time) -> u32;
}

/// Milliseconds, in which the readers' latencies are given.
pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A scenario's readers, for any host. Give it the host's bytes, and take its own as they fall due.
#[derive(Debug)]
pub struct Simulator {
    readers: Vec<Box<dyn Firmware>>,
    env: Environment,
    baud: u32,
}

impl Simulator {
    /// The readers just after power-up, at [`Time::ZERO`].
    pub fn new(scenario: &Scenario) -> Simulator {
        let reader = |(place, plan)| -> Box<dyn Firmware> {
            let antenna = Antenna::new(scenario.tags_at(place));
            match scenario.protocol() {
                Protocol::Scotty => Box::new(scotty::Reader::new(antenna)),
                _ => Box::new(binary::Reader::new(scenario, place, plan, antenna)),
            }
        };
        Simulator {
            readers: scenario.readers().enumerate().map(reader).collect(),
            env: Environment {
                now: Time::ZERO,
                faults: Faults::new(scenario),
                wire: Wire::default(),
            },
            baud: scenario.baud(),
        }
    }

    /// Takes bytes that the host has sent by `now`, and gives them as the line has left them.
    pub fn receive(&mut self, now: Time, bytes: &[u8]) -> Bytes {
        self.catch_up(now);
        let corrupt = |&byte| self.env.faults.corrupt(byte, Side::Host, now);
        let received: Bytes = bytes.iter().filter_map(corrupt).collect();
        for reader in &mut self.readers {
            if reader.baud(now) == self.baud {
                received
                    .iter()
                    .for_each(|&byte| reader.receive(byte, &mut self.env));
            }
        }
        received
    }

    /// The readers' bytes that have reached the host by `now`.
    pub fn transmit(&mut self, now: Time) -> Bytes {
        self.catch_up(now);
        let Environment { faults, wire, .. } = &mut self.env;
        let due = std::iter::from_fn(|| wire.take(now));
        due.filter_map(|(time, byte)| faults.corrupt(byte, Side::Reader, time))
            .collect()
    }

    /// When [`Simulator::transmit`] may next have bytes, unless the host speaks first.
    pub fn deadline(&self) -> Option<Time> {
        let timers = self.readers.iter().filter_map(|reader| reader.timer());
        timers.chain(self.env.wire.deadline()).min()
    }

    /// The line's rate. It changes once every reader has acknowledged a new one.
    pub fn baud(&self) -> u32 {
        self.baud
    }

    fn catch_up(&mut self, now: Time) {
        while let Some((timer, place)) = self.first_timer().filter(|(timer, _)| *timer <= now) {
            self.env.now = timer;
            self.readers[place].on_timer(&mut self.env);
        }
        self.env.now = self.env.now.max(now);
        let rates = || self.readers.iter().map(|reader| reader.baud(now));
        if rates().all(|baud| baud != self.baud) {
            self.baud = rates().next().unwrap_or(self.baud);
        }
    }

    fn first_timer(&self) -> Option<(Time, usize)> {
        let readers = self.readers.iter().enumerate();
        readers
            .filter_map(|(place, reader)| Some((reader.timer()?, place)))
            .min()
    }
}
