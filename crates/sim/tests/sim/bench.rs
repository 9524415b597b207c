//! A simulated reader in virtual time, with framing that owes nothing to the command tables.

use std::time::Duration;

use tagwire_core::Time;
use tagwire_core::text::{hex, parse_hex};
use tagwire_sim::{Scenario, Simulator};

pub(crate) struct Bench {
    pub(crate) simulator: Simulator,
    pub(crate) now: Time,
    /// Whether checksums are sums, as in KeyInit mode.
    pub(crate) sums: bool,
}

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    parse_hex(&text.replace(' ', "")).unwrap()
}

impl Bench {
    pub(crate) fn new(text: &str) -> Bench {
        Bench {
            simulator: Simulator::new(&Scenario::parse(&format!("version = 1\n{text}")).unwrap()),
            now: Time::ZERO,
            sums: false,
        }
    }

    pub(crate) fn with_tag(protocol: &str, id: &str) -> Bench {
        Bench::new(&format!(
            "protocol = '{protocol}'\ntag = [{{ id = '{id}' }}]"
        ))
    }

    /// What the reader sends in the next `millis`.
    pub(crate) fn wait(&mut self, millis: u64) -> Vec<u8> {
        self.now = self.now + Duration::from_millis(millis);
        self.simulator.transmit(self.now).to_vec()
    }

    /// What the reader sends in the half second after `request`.
    pub(crate) fn raw(&mut self, request: &[u8]) -> Vec<u8> {
        self.simulator.receive(self.now, request);
        self.wait(500)
    }

    /// A title and data in hex, with a length and a checksum around them.
    pub(crate) fn frame(&self, body: &str) -> Vec<u8> {
        let mut frame = bytes(body);
        frame.insert(0, frame.len() as u8 + 1);
        frame.push(frame.iter().fold(0, |check: u8, byte| match self.sums {
            true => check.wrapping_add(*byte),
            false => check ^ byte,
        }));
        frame
    }

    /// Plays lines such as `47 -> 00 78563412 00`; a comma parts the frames of a reply.
    #[track_caller]
    pub(crate) fn play(&mut self, script: &str) {
        for (request, reply) in steps(script) {
            let frames = reply.split(',').filter(|frame| !frame.is_empty());
            let expected: Vec<u8> = frames.flat_map(|frame| self.frame(frame)).collect();
            let got = self.raw(&self.frame(request));
            assert_eq!(hex(&got), hex(&expected), "{request} -> {reply}");
        }
    }

    /// Plays lines such as `st 045 -> 37` in machine mode.
    #[track_caller]
    pub(crate) fn talk(&mut self, script: &str) {
        for (request, reply) in steps(script) {
            let got = self.raw(format!("@{request}\r").as_bytes());
            let got = String::from_utf8_lossy(&got);
            assert_eq!(got, format!("{reply}\r"), "{request}");
        }
    }
}

/// Each line's request and reply, without its remark.
fn steps(script: &str) -> impl Iterator<Item = (&str, &str)> {
    script.lines().map(|line| {
        let step = line.split('#').next().unwrap();
        let (request, reply) = step.split_once("->").unwrap();
        (request.trim(), reply.trim())
    })
}
