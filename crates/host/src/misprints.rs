//! Where the manuals are wrong or at odds with themselves, and how they are read.

use tagwire_core::Protocol::{self, Rmxx1, Scotty, Vegas};

/// A place where a manual cannot be taken at its word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misprint {
    /// Whose manual.
    pub protocol: Protocol,
    /// The section.
    pub section: &'static str,
    /// The commands that it concerns.
    pub commands: &'static [&'static str],
    /// What the manual has.
    pub printed: &'static str,
    /// What the tables have, and why.
    pub reading: &'static str,
}

const fn misprint(
    protocol: Protocol,
    section: &'static str,
    commands: &'static [&'static str],
    printed: &'static str,
    reading: &'static str,
) -> Misprint {
    Misprint {
        protocol,
        section,
        commands,
        printed,
        reading,
    }
}

/// Every known one.
#[rustfmt::skip]
pub const MISPRINTS: &[Misprint] = &[
    misprint(Rmxx1, "3.5", &["ht2_poll_tags", "poll_kb_tags"], "prefixes HT1 and HT2", "the names of their own sections"),
    misprint(Rmxx1, "3.5", &["ht2_read_ttf", "read_abic_page", "abic_command", "ki_read_control_s", "ki_write_control_s"], "a name and an opcode, but no layout", "any length is accepted, and shown as `data`"),
    misprint(Rmxx1, "3.7.2, 3.7.3", &["get_snr_adv", "get_snr_select_halt"], "checksum 45", "A0 and 7B, which the XOR gives"),
    misprint(Rmxx1, "3.7.19", &["ht2_get_snr_reset"], "length 03", "04, as four bytes are drawn"),
    misprint(Rmxx1, "3.7.26", &["ht2_poll_tags"], "opcode 'I'", "'l' (6C), as in 3.5"),
    misprint(Rmxx1, "3.7.26", &["ht2_poll_tags"], "type 80 for both HITAG S replies", "04 and 20, their poll bits; 80 is accepted and named hitag1_advanced"),
    misprint(Rmxx1, "3.7.33", &["read_input"], "opcode T", "'I' (49), which the checksum bears out"),
    misprint(Rmxx1, "3.7.37", &["write_ports"], "the C function takes the mode first", "the frame has the pins first"),
    misprint(Rmxx1, "3.8", &["ki_write_ser_num"], "left out of the commands whose failure ends KeyInit mode", "its failure ends it too, as 3.8.2 says"),
    misprint(Rmxx1, "3.8.7", &["ki_read_secret2"], "items 00 and 01 twice", "four items"),
    misprint(Rmxx1, "5.2", &["ki_read_control", "ki_write_control"], "bits 5 to 3 are all logdata 1A; bits 2 and 1 are key A and key B", "1A, 0B and 0A, then key B and key A, which both the drawing and the numbering of the items support"),
    misprint(Rmxx1, "5.4.2.1", &["ht2_write_page"], "the key's high part is in page 3", "page 2, as in 4.2.1"),
    misprint(Vegas, "3.1", &[], "the least significant byte is sent first", "bit"),
    misprint(Vegas, "3.2.2, 3.3.15", &["hf_reset"], "the field is off for 5 ms, and for 40 ms", "40 ms, as on rmxx1; decoding does not depend on it"),
    misprint(Vegas, "3.3.6", &["read_block"], "reply length n + 2, for n from 6 to 18", "n itself"),
    misprint(Vegas, "3.3.11", &["read_all_page"], "no closing frame", "a frame of length 02 closes the list, as on rmxx1"),
    misprint(Vegas, "3.3.12", &["read_all_snr_a", "read_all_snr_b"], "no byte order for the false collisions", "lowest byte first, like every other number"),
    misprint(Vegas, "3.3.13", &["read_all_snr_b"], "a block is 1 to 4 bytes", "1 to 4 pages; any length up to 16 is accepted"),
    misprint(Vegas, "3.3.19, 3.3.22", &["ee_write", "set_output"], "length 02", "the count plus 4, and 03"),
    misprint(Vegas, "3.3.21", &["set_power_down"], "the same value, 0, for going into standby and for leaving it", "the other value is not known, so `onoff` is shown as a number"),
    misprint(Vegas, "3.3.25", &["get_dsp_version"], "checksum 54, reply length 1C", "74, and 0A for the 8 bytes that are drawn"),
    misprint(Vegas, "3.5.2", &["ki_read_ee_data"], "reply length 05", "06"),
    misprint(Vegas, "3.5.3", &["ki_write_ee_data"], "status -12 is read protected", "write protected, as in 3.3"),
    misprint(Vegas, "3.5.6", &["ki_read_ee_data", "ki_write_ee_data"], "items '0' to '6'", "bytes 00 to 06, as on rmxx1; any other is shown as unlisted"),
    misprint(Scotty, "3.4, 4.10.10, 4.12.6", &[], "btrw, hu, hV and kn are mentioned", "never defined, so they raise unknown-command"),
    misprint(Scotty, "4.3.3, 4.4.2, 4.7.8, 4.13.4, 4.13.5", &["ahl", "rv", "xk", "kkw", "kkr"], "the syntax lines say ahu, ru, xw, kw and kr", "the mnemonics of the headings"),
    misprint(Scotty, "4.5", &["rz", "rq", "ro"], "two bit orders, of which one is only called proper", "the order that gives a country code and no reserved bit; failing that, rz has the first bit on the air leftmost. For ro the CRC decides"),
    misprint(Scotty, "4.8", &["xmr", "xmg", "xmsr"], "no radix for the read address", "hex, like other data from a tag"),
    misprint(Scotty, "4.11", &["h2ap", "h2ac"], "also called kap and kac", "both spellings are accepted"),
    misprint(Scotty, "4.12.11", &["ka", "kf", "kr", "kw"], "two failure numbers for each step", "the odd one is no answer and the even one a bad CRC, as in 4.10.26"),
    misprint(Scotty, "4.14.10", &["qR"], "the second argument is val", "the address"),
    misprint(Scotty, "4.15.6", &["to"], "no data after +", "a word is accepted if it is there"),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_misprint_names_commands_of_its_protocol() {
        for misprint in MISPRINTS {
            let commands = crate::catalogue(misprint.protocol);
            for name in misprint.commands {
                assert!(
                    commands.iter().any(|command| command.name == *name),
                    "{name}"
                );
            }
        }
    }
}
