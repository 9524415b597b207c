//! Antennas that miss or overreach, and hosts whose commands a tag cannot obey.

use fastrand::Rng;
use tagwire_core::Direction::{Host, Reader};
use tagwire_doctor::Cause::{self, *};

use super::recorder::Recorder;
use super::site::{Burst, Site};
use super::{Trial, between, pick, wiring};
use crate::support::{dissect, frame};

pub(super) const CAUSES: [Cause; 7] = [
    DeafNode,
    CrossRead,
    AccessDenied,
    WrongSerial,
    FieldOff,
    BadSetting,
    DataMismatch,
];

pub(super) fn draw(cause: Cause, rng: &mut Rng) -> Trial {
    let is_of_lanes = matches!(cause, DeafNode | CrossRead);
    let mut site = Site::draw("rmxx1", is_of_lanes || rng.bool(), rng);
    let bursts = match is_of_lanes {
        true => lanes(&mut site, cause, rng),
        false => mistaken_host(&site, cause, rng),
    };
    let recorder = Recorder::draw(rng);
    let records = recorder.record(&bursts, site.baud, rng);
    Trial {
        frames: dissect(&records),
        baud: recorder.states_baud.then_some(site.baud),
        line_baud: site.baud,
        records,
        description: format!("{site:?}, {recorder:?}"),
    }
}

/// People pass each reader, and one reader has the fault.
fn lanes(site: &mut Site, cause: Cause, rng: &mut Rng) -> Vec<Burst> {
    site.nodes.truncate(3);
    (site.duration, site.reads_once) = (if cause == DeafNode { 240.0 } else { 90.0 }, false);
    site.tasks.clear();
    site.tags.clear();
    for node in &site.nodes {
        let mut from = between(rng, 1.0, 8.0);
        while from < site.duration {
            let (id, until) = (rng.u32(..), from + between(rng, 2.0, 4.0));
            let tag =
                format!("id = 'hitag1:{id:08X}', node = {node}, from = {from}, until = {until}");
            site.tags.push(tag);
            from = until + between(rng, 3.0, 10.0);
        }
    }
    let [node, neighbour] = [site.nodes[0], site.nodes[1]];
    site.faults.push(match cause {
        DeafNode => format!(
            "kind = 'deaf', node = {node}, from = {}",
            between(rng, 60.0, 100.0)
        ),
        _ => format!(
            "kind = 'cross-read', node = {node}, neighbour = {neighbour}, rate = {}",
            between(rng, 0.7, 1.0)
        ),
    });
    site.play()
}

/// A healthy site's traffic, with a routine of the host's that goes wrong now and then.
fn mistaken_host(site: &Site, cause: Cause, rng: &mut Rng) -> Vec<Burst> {
    let node = site.nodes.first().copied();
    let ask = |opcode, data: &[u8], status, reply: &[u8]| {
        [
            (0.2, Host, frame(opcode, data, node)),
            (0.02, Reader, frame(status, reply, node)),
        ]
    };
    let (id, word) = (rng.u32(..), rng.u32(..));
    let (block, spoilt) = (rng.u8(2..8), word ^ 1 << rng.u32(..32));
    let found = ask(0x47, &[], 0, &[&id.to_le_bytes()[..], &[0]].concat());
    let select = |config: [u8; 2]| ask(0x53, &id.to_le_bytes(), 0, &[config, [0, 0]].concat());
    let write = |page, status| {
        ask(
            0x70,
            &[[0, page].as_slice(), &word.to_be_bytes()].concat(),
            status,
            &[],
        )
    };
    let nothing = ask(0x47, &[], -3, &[]);
    let routine = match (cause, rng.bool()) {
        (AccessDenied, true) => vec![
            found,
            select([!(0x80 >> block), 0x37]),
            write(4 * block, -3),
        ],
        (AccessDenied, false) => vec![
            found,
            select([0xFF, 0x36]),
            ask(0x50, &[0, rng.u8(8..32)], -3, &[]),
        ],
        (WrongSerial, _) => vec![found, ask(0x53, &id.to_be_bytes(), -3, &[])],
        (FieldOff, _) => [
            vec![ask(0x44, &[0], 0, &[])],
            vec![nothing; rng.usize(3..20)],
            vec![ask(0x44, &[1], 0, &[])],
        ]
        .concat(),
        (BadSetting, true) => vec![ask(0x45, &[rng.u8(85..), 4], pick(rng, &[-1, -10]), &[])],
        (BadSetting, false) => vec![ask(0xA1, &[0xA9, 0x81, rng.u8(241..)], 0, &[])],
        (_, true) => vec![
            found,
            select([0xFF, 0x37]),
            write(32, 0),
            ask(0x50, &[0, 32], 0, &spoilt.to_be_bytes()),
        ],
        (_, false) => vec![
            ask(0x80, &[0], 0, &[&id.to_le_bytes()[..], &[6]].concat()),
            ask(0x82, &[5], 0, &word.to_be_bytes()),
            ask(0x83, &[5], 0, &(!spoilt).to_be_bytes()),
        ],
    };
    let mut bursts = site.play();
    wiring::interject(&mut bursts, &routine.concat(), rng.usize(1..=5), rng);
    bursts
}
