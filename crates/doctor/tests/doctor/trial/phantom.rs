//! A module that reports a true tag, and now and then one that is not there.

use fastrand::Rng;
use tagwire_core::{Direction, Value};

use super::{Trial, pick};
use crate::support::{chunk, dissect};

pub(super) fn draw(rng: &mut Rng) -> Trial {
    let name = pick(rng, &["rdm630", "rdm-clone", "id-12"]);
    let reader = tagwire_spec::reader_named(name).unwrap();
    let phantom = pick(rng, &["0000000000", "00F00000F0"]);
    let report = |second: u32| {
        let id = if second % 4 == 1 {
            phantom
        } else {
            "0400193CBE"
        };
        let bytes = reader.emit_reply(reader.reports()[0], None, &[("id", Value::text(id))], None);
        chunk(second.into(), Direction::Reader, &bytes.unwrap())
    };
    let records: Vec<_> = (0..rng.u32(4..40)).map(report).collect();
    Trial {
        frames: dissect(&records),
        baud: Some(9600),
        line_baud: 9600,
        records,
        description: format!("{name} reports {phantom}"),
    }
}
