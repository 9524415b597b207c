//! Faults that only an OSDP line has.

use tagwire_core::text::parse_hex;
use tagwire_doctor::Cause;
use tagwire_spec::Checksum;

use super::Trial;
use crate::support::{dissect, talk};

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
        // A handshake of libosdp's with the default key, and then a made-up MAC.
        _ => &[
            [
                "53 07 13 00 0D 03 11 00 76 67C6697351FF4AEC",
                "53 87 2B 00 0D 03 12 00 76 0000010000000000 66320DB73158A35A 9B1AE0B10E5CD6FD7E6624192EAAA219",
            ],
            [
                "53 07 1B 00 0E 03 13 00 77 8CB7E2B1DF69A9CEC65EBB91A79C2CB8",
                "53 87 1B 00 0E 03 14 01 78 0FBCF80C423428304A51AC33C938BE1F",
            ],
            ["53 07 0E 00 0F 02 15 60 01020304", "53 87 09 00 07 41 06"],
        ],
    };
    let exchanges = Vec::from_iter(exchanges.iter().map(|it| it.map(packet).to_vec()));
    let records = talk(&exchanges, 0.1);
    Trial {
        frames: dissect(&records),
        baud: Some(9600),
        line_baud: 9600,
        records,
        description: cause.to_string(),
    }
}
