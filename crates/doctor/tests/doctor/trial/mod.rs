//! One simulated installation with one fault or none, all drawn from a seed.

mod air;
mod faults;
mod osdp;
mod phantom;
mod recorder;
mod site;
mod tags;
mod uart;
mod wiegand;
mod wiring;

use fastrand::Rng;
use tagwire_core::{Frame, Record};
use tagwire_doctor::Cause;

use crate::support::{dissect, talk};

/// The causes that have no trial. `air/coil.rs` tests each.
const UNSTAGED: &str =
    "second-carrier two-tags undersampled hum no-tag-answers too-short unknown-tag";

/// The causes that a trial can have.
pub(crate) fn causes() -> impl Iterator<Item = Cause> {
    let is_staged = |cause: &Cause| !UNSTAGED.split(' ').any(|name| name == cause.name());
    Cause::ALL.iter().copied().filter(is_staged)
}

/// What the doctor is given.
pub(crate) struct Trial {
    pub(crate) frames: Vec<Frame>,
    /// The rate that the capture states.
    pub(crate) baud: Option<u32>,
    /// The rate that the line really has.
    pub(crate) line_baud: u32,
    /// The serial capture, and all that was drawn, to look into a miss.
    pub(crate) records: Vec<Record>,
    pub(crate) description: String,
}

impl Trial {
    pub(crate) fn draw(fault: Option<Cause>, seed: u64) -> Trial {
        let rng = &mut Rng::with_seed(seed);
        match fault {
            Some(cause) if air::CAUSES.contains(&cause) => air::draw(fault, rng),
            Some(cause) if osdp::CAUSES.contains(&cause) => osdp::draw(cause),
            Some(cause) if tags::CAUSES.contains(&cause) => tags::draw(cause, rng),
            Some(Cause::UnknownProtocol) => foreign(rng),
            Some(Cause::PhantomId) => phantom::draw(rng),
            Some(cause) if wiegand::CAUSES.contains(&cause) => wiegand::draw(cause, rng),
            Some(Cause::LinksDisagree) => air::draw_both_links(true, rng),
            None if rng.u8(..20) == 0 => air::draw_both_links(false, rng),
            None if rng.u8(..8) == 0 => air::draw(None, rng),
            // A fault that happens never to strike is drawn again.
            _ => std::iter::repeat_with(|| faults::draw(fault, rng))
                .flatten()
                .next()
                .unwrap(),
        }
    }
}

/// A healthy line of a binary protocol that nobody has described.
fn foreign(rng: &mut Rng) -> Trial {
    let (start, codes) = (rng.u8(0xB0..0xF0), [rng.u8(..), rng.u8(..)]);
    let mut exchange = || {
        let code = pick(rng, &codes);
        [0, pick(rng, &[1, 1, 6])].map(|len| {
            let data = (0..len).map(|at| if at == 0 { 0 } else { rng.u8(..) });
            let frame = Vec::from_iter([start, len, code].into_iter().chain(data));
            let sum = frame.iter().fold(0_u8, |sum, it| sum.wrapping_add(*it));
            [frame, vec![sum]].concat()
        })
    };
    let exchanges = Vec::from_iter((0..100).map(|_| exchange().to_vec()));
    let records = talk(&exchanges, 0.25);
    Trial {
        frames: dissect(&records),
        baud: Some(9600),
        line_baud: 9600,
        records,
        description: format!("frames that start with {start:02X}"),
    }
}

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

/// A number that is as likely to be in one decade as in the next.
fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}
