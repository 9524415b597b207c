//! A Wiegand reader with a fault of its wires or its timing.

use fastrand::Rng;
use tagwire_air::wiegand::{Candidate, Output, Receiver};
use tagwire_core::{LogicSamples, SampleBlock, Samples};
use tagwire_doctor::Cause;

use super::{Trial, pick};

pub(super) const CAUSES: [Cause; 4] = [
    Cause::SwappedWires,
    Cause::DeadWire,
    Cause::ShortedWires,
    Cause::WiegandTiming,
];

pub(super) fn draw(fault: Cause, rng: &mut Rng) -> Trial {
    let (high, low) = (rng.u32(..1 << 12), rng.u32(..1 << 12));
    let word = (high.count_ones() % 2) << 25 | high << 13 | low << 1 | ((low.count_ones() + 1) % 2);
    let (width, interval) = match fault {
        Cause::WiegandTiming => pick(rng, &[(8, 1000), (2000, 10_000), (30, 150)]),
        _ => pick(rng, &[(50, 1000), (50, 2000), (100, 1000), (400, 2400)]),
    };
    let dead = rng.u32(..2);
    let wire = |own: u32| {
        let is_pulsed = |place: &u32| match (fault, word >> (25 - place) & 1) {
            (Cause::SwappedWires, bit) => bit != own,
            (Cause::DeadWire, bit) => bit == own && own != dead,
            (Cause::ShortedWires, _) => true,
            (_, bit) => bit == own,
        };
        let starts = (0..26).filter(is_pulsed).map(|it| 50_000 + it * interval);
        Samples::Logic(LogicSamples {
            starts_high: true,
            edges: starts.flat_map(|start| [start, start + width]).collect(),
        })
    };
    let block = SampleBlock {
        first: 0,
        len: 1_000_000,
        channels: vec![wire(0), wire(1)],
    };
    let channels = [(0, "D0"), (1, "D1")].map(|(channel, name)| Candidate {
        channel,
        name,
        bit: None,
    });
    let (mut receiver, mut output) = (Receiver::new(1e6, channels), Output::default());
    receiver.push(&block, &mut output);
    receiver.finish(&mut output);
    Trial {
        frames: output.frames,
        baud: None,
        line_baud: 0,
        records: Vec::new(),
        description: format!("{word:026b}, {width} us every {interval} us"),
    }
}
