//! The readers on one line.

use tagwire_core::{Bytes, Time};

use crate::environment::Environment;
use crate::fault::Faults;
use crate::format::Side;
use crate::reader::Reader;
use crate::wire::Wire;

/// A scenario's readers, for any host. Give it the host's bytes, and take its own as they fall due.
#[derive(Debug)]
pub struct Simulator {
    readers: Vec<Reader>,
    env: Environment,
    baud: u32,
}

impl Simulator {
    pub(crate) fn of(readers: Vec<Reader>, faults: Faults, baud: u32) -> Simulator {
        let env = Environment {
            now: Time::ZERO,
            faults,
            wire: Wire::default(),
        };
        Simulator { readers, env, baud }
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

    /// The faults, of which some are the model host's.
    pub(crate) fn faults(&mut self) -> &mut Faults {
        &mut self.env.faults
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
