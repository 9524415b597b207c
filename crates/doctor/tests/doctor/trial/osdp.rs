//! Faults that only an OSDP line has.

use tagwire_core::text::parse_hex;
use tagwire_doctor::Cause;
use tagwire_host::{Dissector, Options};
use tagwire_spec::Checksum;

use super::Trial;
use crate::support::talk;

pub(super) const CAUSES: [Cause; 3] = [Cause::BadMac, Cause::ReaderAlarm, Cause::PlainText];

fn packet(hex: &str) -> Vec<u8> {
    let mut packet = parse_hex(&hex.replace(' ', "")).unwrap();
    let crc = Checksum::named("crc-16/spi-fujitsu").unwrap().of(&packet);
    packet.extend((crc as u16).to_le_bytes());
    packet
}

pub(super) fn draw(cause: Cause) -> Trial {
    let exchanges: &[[&str; 2]] = match cause {
        Cause::ReaderAlarm => &[["53 07 08 00 05 60", "53 87 0A 00 05 48 01 00"]],
        Cause::PlainText => &[[
            "53 07 08 00 05 60",
            "53 87 10 00 05 50 00 01 1A 00 15 09 33 C0",
        ]],
        // A handshake of libosdp's with the key 00 01 .. 0F, and then a made-up MAC.
        _ => &[
            [
                "53 07 13 00 0C 03 11 01 76 255D051758E95ED4",
                "53 87 2B 00 0C 03 12 01 76 0000010000000000 ABB2CDC69BB45411 CF685EE00F23CEC393DEC0D91A766A5D",
            ],
            [
                "53 07 1B 00 0D 03 13 01 77 C39A02D7C56A66AF2B1751BEB4CF647A",
                "53 87 1B 00 0D 03 14 01 78 B98B69AA9F54EC9E9BEABBEC47ECB63E",
            ],
            ["53 07 0E 00 0E 02 15 60 01020304", "53 87 09 00 06 41 06"],
        ],
    };
    let exchanges = Vec::from_iter(exchanges.iter().map(|it| it.map(packet).to_vec()));
    let records = talk(&exchanges, 0.1);
    let key = Some(std::array::from_fn(|at| at as u8));
    let (mut dissector, mut frames) = (
        Dissector::new(Options {
            key,
            ..Options::default()
        }),
        Vec::new(),
    );
    for record in &records {
        dissector.push(record, &mut frames);
    }
    dissector.finish(&mut frames);
    Trial {
        frames,
        baud: Some(9600),
        line_baud: 9600,
        records,
        description: cause.to_string(),
    }
}
