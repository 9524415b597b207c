//! How each fault of a serial installation is made, and how severe it may be.

use fastrand::Rng;
use tagwire_core::Direction::{self, Host, Reader};
use tagwire_core::{LineEvent, Record};
use tagwire_doctor::Cause::{self, *};

use super::recorder::Recorder;
use super::site::{Burst, Site};
use super::{Trial, between, pick, wiring};
use crate::support::{dissect, frame};

const RATES: [u32; 9] = [1200, 2400, 4800, 9600, 14400, 19200, 38400, 57600, 115_200];

/// Gives nothing if the fault has left the line as it would have been.
pub(super) fn draw(fault: Option<Cause>, rng: &mut Rng) -> Option<Trial> {
    let (mut site, mut recorder) = (site_for(fault, rng), recorder_for(fault, rng));
    let (mut tap_baud, mut bursts) = (site.baud, Vec::new());
    if let Some(cause) = fault {
        afflict(&mut site, cause, rng);
        bursts = site.play();
        let untouched = bursts.clone();
        if cause == WrongBaud {
            tap_baud = pick(rng, &RATES[if site.baud == 9600 { 0 } else { 3 }..]);
            (tap_baud != site.baud).then_some(())?;
        }
        tamper(&mut bursts, cause, &site, tap_baud, rng);
        let is_simulated = !site.faults.is_empty()
            || !site.mistakes.is_empty()
            || matches!(
                cause,
                DuplicateNode | FactorySecret | LineError | ShortTimeout
            );
        (is_simulated || bursts != untouched).then_some(())?;
        recorder.missed[0] *= usize::from(cause != NoTraffic);
    } else {
        bursts.extend(site.play());
    }
    let mut records = recorder.record(&bursts, site.baud.max(tap_baud), rng);
    if fault == Some(LineError) {
        let at = rng.usize(1..records.len());
        let lost = Record::event(
            records[at].time(),
            Direction::Unknown,
            LineEvent::Lost(None),
        );
        records.splice(at..records.len().min(at + 8), [lost]);
    }
    Some(Trial {
        frames: dissect(&records),
        baud: recorder.states_baud.then_some(tap_baud),
        line_baud: site.baud,
        records,
        description: format!("{site:?}, {recorder:?}, taps at {tap_baud}"),
    })
}

/// A healthy site of a kind that can have the fault.
fn site_for(fault: Option<Cause>, rng: &mut Rng) -> Site {
    let protocol = match fault {
        Some(
            SilentNode | DuplicateNode | FftWait | UnverifiedWrite | ResetDuringRead
            | IrreversibleWrite | DriverEnable | FloatingBus | ShortTimeout | BrownOut
            | NodeDropped,
        ) => "rmxx1",
        Some(
            AntennaOverload | FalseCollisions | ReaderFault | ChecksumMode | CharDelay | BlockDelay
            | BadChecksum | BadLength | Truncated | Unframed | UnexpectedReply,
        ) => pick(rng, &["rmxx1", "vegas"]),
        Some(FactorySecret) => "scotty",
        _ => pick(rng, &["rmxx1", "rmxx1", "vegas", "scotty"]),
    };
    let is_bus = matches!(
        fault,
        Some(SilentNode | DuplicateNode | DriverEnable | FloatingBus | ShortTimeout | NodeDropped)
    ) || protocol == "rmxx1" && rng.u8(..3) == 0;
    Site::draw(protocol, is_bus, rng)
}

/// A recorder that keeps what the fault shows in.
fn recorder_for(fault: Option<Cause>, rng: &mut Rng) -> Recorder {
    let mut recorder = Recorder::draw(rng);
    recorder.has_times |= matches!(
        fault,
        Some(SlowReply | CharDelay | BlockDelay | FftWait | OutOfTurn | ShortTimeout | HostStall)
    );
    recorder.has_directions |= matches!(fault, Some(SwappedTaps | OneDirection));
    recorder
}

/// The faults that the simulator plays.
fn afflict(site: &mut Site, cause: Cause, rng: &mut Rng) {
    let node = rng.choice(&site.nodes).copied();
    let at_node = node.map_or(String::new(), |node| format!(", node = {node}"));
    let fault = match cause {
        NoisyLine => {
            let side = pick(rng, &["", ", direction = 'host'", ", direction = 'reader'"]);
            let kind = pick(rng, &["noise", "noise", "lost-bytes"]);
            let when = match rng.bool() {
                true => format!("rate = {}", between(rng, 0.005, 0.05)),
                false => format!(
                    "rate = {}, from = 1, until = 2, every = {}",
                    between(rng, 0.05, 0.3),
                    between(rng, 3.0, 8.0)
                ),
            };
            site.duration = site.duration.max(30.0);
            format!("kind = '{kind}', {when}{side}")
        }
        LinkLost | SilentNode => {
            site.duration += 30.0;
            let from = site.duration * between(rng, 0.1, 0.4);
            let window = match rng.u8(..3) {
                0 if cause == SilentNode => String::new(),
                1 => format!(", from = {from}, until = {}", from + site.duration / 2.0),
                _ => format!(", from = {from}"),
            };
            format!(
                "kind = 'silent'{window}{}",
                if cause == SilentNode { &at_node } else { "" }
            )
        }
        DriverEnable => {
            site.duration += 60.0;
            let sender = if rng.u8(..3) == 0 {
                ", direction = 'host'"
            } else {
                at_node.as_str()
            };
            let (kind, rate) = (
                pick(rng, &["cut-start", "cut-end"]),
                between(rng, 0.1, 1.5).min(1.0),
            );
            // A host whose every request is cut leaves no line to speak of.
            let rate = if sender == at_node { rate } else { rate / 2.0 };
            format!("kind = '{kind}', rate = {rate}{sender}")
        }
        FloatingBus => format!("kind = 'floating-bus', rate = {}", between(rng, 0.1, 1.0)),
        ShortTimeout => {
            site.duration += 20.0;
            site.tags.clear();
            // A reply that is late for the round's last request would come while the host pauses.
            let tag = format!(
                "id = 'hitag1:{:08X}', node = {}, from = 1, until = 5, every = 9",
                rng.u32(..),
                site.nodes[0]
            );
            site.tags.push(tag);
            site.timeout = between(rng, 0.017, 0.026);
            return;
        }
        BrownOut => {
            site.duration += 60.0;
            site.tags.clear();
            let (stay, every) = (between(rng, 1.0, 2.0), between(rng, 8.0, 20.0));
            let tag = format!(
                "id = 'hitag1:{:08X}', from = 3, until = {}, every = {every}{at_node}",
                rng.u32(..),
                3.0 + stay
            );
            site.tags.push(tag);
            format!(
                "kind = 'brown-out', delay = {}{at_node}",
                between(rng, 1.2, 4.0)
            )
        }
        HostStall => {
            site.duration += 100.0;
            let from = site.duration * between(rng, 0.4, 0.6);
            format!(
                "kind = 'host-stall', from = {from}, until = {}",
                from + between(rng, 5.0, 30.0)
            )
        }
        NodeDropped => {
            site.duration += 90.0;
            format!(
                "kind = 'node-dropped', from = {}{at_node}",
                site.duration * between(rng, 0.2, 0.5)
            )
        }
        NoReply => {
            site.duration += 60.0;
            // In human mode it would be single characters that go unanswered.
            site.is_human = false;
            format!("kind = 'silent', rate = {}", between(rng, 0.03, 0.15))
        }
        SlowReply => {
            site.duration += 20.0;
            let delay = between(
                rng,
                if site.protocol == "scotty" { 0.55 } else { 0.3 },
                0.85,
            );
            format!(
                "kind = 'slow', delay = {delay}, rate = {}{at_node}",
                between(rng, 0.2, 1.0)
            )
        }
        WeakTag => {
            site.duration += 15.0;
            match site.protocol != "scotty" && rng.u8(..3) == 0 {
                true => {
                    site.add_resident(&["hitag1"], rng);
                    format!("kind = 'low-energy', rate = {}", between(rng, 0.2, 1.0))
                }
                false => {
                    let kinds: &[&str] = if site.protocol == "scotty" {
                        &["hitag1", "hitag2", "em4100", "fdx-b", "tiris"]
                    } else {
                        &["hitag1", "hitag2", "hitag-s"]
                    };
                    let tag = site.add_resident(kinds, rng);
                    format!(
                        "kind = 'weak-tag', tag = '{tag}', rate = {}",
                        between(rng, 0.15, 0.7)
                    )
                }
            }
        }
        AntennaOverload | ReaderFault => {
            site.duration += 15.0;
            let kind = if cause == ReaderFault {
                "eeprom-failure"
            } else {
                "antenna-overload"
            };
            format!(
                "kind = '{kind}', rate = {}{at_node}",
                pick(rng, &[0.6, 1.0, 1.0])
            )
        }
        FalseCollisions => {
            site.add_resident(&["hitag1"], rng);
            format!(
                "kind = 'false-collisions', rate = {}",
                between(rng, 0.3, 1.0)
            )
        }
        WrongKey => {
            site.add_resident(
                if site.protocol == "scotty" {
                    &["hitag2", "em4305", "em4x50"]
                } else {
                    &["hitag1", "hitag2", "hitag-s"]
                },
                rng,
            );
            "kind = 'wrong-key'".to_owned()
        }
        _ => return mislead(site, cause, node, rng),
    };
    site.faults.push(fault);
}

/// The mistakes of whoever set the site up, or wrote its host program.
fn mislead(site: &mut Site, cause: Cause, node: Option<u8>, rng: &mut Rng) {
    match cause {
        DuplicateNode => site.nodes.extend(node),
        FactorySecret => {
            site.tags.clear();
            site.tasks.push("authenticate");
            site.add_tag("hitag2", "pages = {}", rng);
        }
        CharDelay | FftWait | ChecksumMode | ResetDuringRead | UnverifiedWrite | OutOfOrder
        | OutOfTurn => {
            site.duration += 10.0;
            site.mistakes.push(cause.name());
            match (cause, site.protocol) {
                (UnverifiedWrite, _) | (OutOfOrder, "scotty") => {
                    drop(site.add_resident(&["hitag2"], rng))
                }
                (OutOfOrder | FftWait, _) | (OutOfTurn, "vegas") => {
                    drop(site.add_resident(&["hitag1"], rng))
                }
                _ => {}
            }
        }
        _ => {}
    }
}

/// The faults that are made from a healthy line's bursts.
fn tamper(bursts: &mut Vec<Burst>, cause: Cause, site: &Site, tap_baud: u32, rng: &mut Rng) {
    let side = pick(rng, &[Host, Reader]);
    let node = site.nodes.first().copied();
    let ask = |title, data: &[u8]| (0.0, Host, frame(title, data, node));
    let answer = |status, data: &[u8]| (0.02, Reader, frame(status, data, node));
    let (steps, most) = match cause {
        NoTraffic => return bursts.clear(),
        WrongBaud | InvertedLine => {
            return *bursts =
                wiring::resample(bursts, site.baud, tap_baud, cause == InvertedLine, rng);
        }
        SwappedTaps => {
            return bursts
                .iter_mut()
                .for_each(|burst| burst.from = burst.from.opposite());
        }
        OneDirection => return bursts.retain(|burst| burst.from == side),
        Echo => return wiring::echo(bursts, pick(rng, &[Host, Host, Reader])),
        CookedTty => return wiring::cook(bursts, rng),
        UnknownCommand if site.protocol == "scotty" => (
            vec![
                (0.0, Host, b"@zq\r".to_vec()),
                (0.02, Reader, b"Error:1\r".to_vec()),
            ],
            20,
        ),
        UnknownCommand => (vec![ask(0x3C, &[]), answer(-1, &[])], 20),
        BadLength => (vec![ask(0x50, &[0x20]), answer(-1, &[])], 20),
        BadChecksum => {
            let mut wrong = ask(0x4F, &[1]);
            *wrong.2.last_mut().unwrap() ^= 0x30;
            (vec![wrong, answer(-1, &[])], 20)
        }
        BlockDelay => {
            let (_, _, again) = ask(0x49, &[]);
            (
                vec![
                    ask(0x49, &[]),
                    answer(-1, &[]),
                    (between(rng, 0.02, 0.12), Host, again),
                    answer(0, &[0]),
                ],
                2,
            )
        }
        Truncated => (
            vec![
                ask(0x56, &[]),
                (
                    0.02,
                    Reader,
                    frame(0, &[b'0'; 27], node)[..rng.usize(3..20)].to_vec(),
                ),
            ],
            1,
        ),
        Unframed => (vec![(0.0, Reader, vec![0; rng.usize(1..4)])], 1),
        UnexpectedReply => (vec![(0.0, Reader, frame(0, &[], node))], 4),
        IrreversibleWrite => {
            let locked = [0x46, 1, 2, 3];
            let select = [ask(0x80, &[0]), answer(0, &[1, 2, 3, 4, 6])];
            let write = [
                ask(0x84, &[&[3], &locked[..]].concat()),
                answer(0, &[]),
                ask(0x82, &[3]),
                answer(0, &locked),
            ];
            let paced =
                |(pause, from, bytes): (f64, Direction, Vec<u8>)| (pause.max(0.02), from, bytes);
            (select.into_iter().chain(write).map(paced).collect(), 1)
        }
        _ => return,
    };
    wiring::interject(bursts, &steps, rng.usize(1..=most), rng);
}
