//! Every command of the Scotty manual.

use super::errors::Group::{self, *};
use super::table::Answer::{self, Nothing, Outcome, Stream, Unspecified, Value};
use super::table::{Command, Effect, Kind, Part};
use crate::{Family, Pattern, Risk, Rule};

const fn part(name: &'static str, kind: Kind) -> Part {
    Part { name, kind }
}

/// A command that changes nothing, until the methods below say otherwise.
const fn row(
    group: Group,
    mnemonic: &'static str,
    section: &'static str,
    arguments: &'static [Part],
    answer: Answer,
    summary: &'static str,
) -> Command {
    Command {
        mnemonic,
        section,
        summary,
        arguments,
        answer,
        group,
        effect: Effect::Other,
        risk: Risk::Read,
        locks: None,
        rules: &[],
        overwrites: None,
    }
}

/// A command for which the manual gives no syntax.
const fn loose(
    group: Group,
    mnemonic: &'static str,
    section: &'static str,
    summary: &'static str,
) -> Command {
    row(group, mnemonic, section, &[ARGUMENTS], Unspecified, summary)
}

impl Command {
    const fn does(self, effect: Effect) -> Command {
        match effect {
            Effect::Write(family) => Command {
                effect,
                ..self.overwrites(family)
            },
            _ => Command { effect, ..self },
        }
    }

    const fn overwrites(self, family: Family) -> Command {
        Command {
            overwrites: Some(family),
            ..self
        }
    }

    const fn rules(self, rules: &'static [Rule]) -> Command {
        Command { rules, ..self }
    }

    const fn writes(self) -> Command {
        Command {
            risk: Risk::Write,
            ..self
        }
    }

    const fn changes_keys(self) -> Command {
        Command {
            risk: Risk::Irreversible,
            ..self
        }
    }

    const fn locks(self, what: &'static str) -> Command {
        Command {
            locks: Some(what),
            ..self.changes_keys()
        }
    }
}

/// A value with which a request may do lasting harm.
const fn may_lock(field: &'static str, when: Pattern, does: &'static str) -> Rule {
    Rule {
        field,
        when,
        risk: Risk::Irreversible,
        certain: false,
        does,
    }
}

/// An argument that does lasting harm unless it is 0.
const fn locks_if_set(field: &'static str, does: &'static str) -> Rule {
    Rule {
        certain: true,
        ..may_lock(field, Pattern::any_set(u32::MAX), does)
    }
}

/// The two low bits of a write address tell the tag what to do, whichever command carries them.
#[rustfmt::skip]
const TIRIS_FUNCTION: &[Rule] = &[
    may_lock("write_address", Pattern::equal(3, 2), "locks a page, as its write address asks"),
    Rule { risk: Risk::Write, ..may_lock("write_address", Pattern::equal(3, 1), "programs a page, as its write address asks") },
];

/// A read with a password has the bits of a write without one: a lock bit, a word and an address.
#[rustfmt::skip]
const Q5_READ_AS_WRITE: &[Rule] = &[
    may_lock("address", Pattern::equal(7, 0), "overwrites the configuration of a tag that has no password"),
    may_lock("address", Pattern::equal(7, 7), "overwrites the password word of a tag whose password mode is off"),
    may_lock("password", Pattern::any_set(1 << 31), "overwrites and locks a word of a tag that has no password"),
];

#[rustfmt::skip]
const Q5_FRONT_END: &[Rule] = &[may_lock("address", Pattern::equal(7, 3), "sets the front end of an ATA5577 so that it no longer hears the reader")];

/// A tag has 16 units, and the reader refuses only the number 0.
#[rustfmt::skip]
const UNIT_0: &[Rule] = &[may_lock("address", Pattern::equal(15, 0), "overwrites the configuration and the key's hash in unit 0")];

const ARGUMENTS: Part = part("arguments", Kind::Text);
const VALUE: Part = part("value", Kind::Number);
const ON: Part = part("on", Kind::Flag);
const PAGE: Part = part("page", Kind::Number);
const ADDRESS: Part = part("address", Kind::Number);
const WORD: Part = part("data", Kind::Words(1, 1));
const BLOCK: Part = part("data", Kind::Words(1, 4));
/// Without words, the reader takes them from its variables (manual 4.10.8).
const BLOCK_OR_VARIABLES: Part = part("data", Kind::Words(0, 4));
const UNIT: Part = part("data", Kind::Words(4, 4));
const PASSWORD: Part = part("password", Kind::Secret(1));
const SERIAL: Part = part("id", Kind::Id(4));
const CRC: Part = part("crc", Kind::Data(2));
const LONG_DATA: Part = part("data", Kind::Data(8));
const WRITE_ADDRESS: Part = part("write_address", Kind::Number);
const SELECTIVE: Part = part("selective_address", Kind::Data(3));
const KEY_INDEX: Part = part("key_index", Kind::Number);
const LINK_KEY_INDEX: Part = part("link_key_index", Kind::Number);
const TAG_KEY: Part = part("key", Kind::Secret(3));
const LINK_KEY: Part = part("key", Kind::Secret(4));
const LOCK_BITS: Part = part("lock_bits", Kind::Number);

const DONE: Answer = Outcome(&[]);
const NUMBER: Answer = Value(&[VALUE]);
const ID_40: Answer = Outcome(&[part("id", Kind::Id(5))]);
const ID_32: Answer = Outcome(&[SERIAL]);
const ONE_WORD: Answer = Outcome(&[WORD]);
const CONFIG: Answer = Outcome(&[part("config", Kind::ConfigPage)]);
const LOGIN: Answer = Outcome(&[SERIAL, part("data", Kind::LoginPage)]);
const TIRIS_PAGE: Answer = Outcome(&[
    part("tag_type", Kind::TirisType),
    LONG_DATA,
    CRC,
    part("crc_valid", Kind::Sign),
    part("read_address", Kind::HexNumber),
]);

/// The table.
#[rustfmt::skip]
pub static COMMANDS: &[Command] = &[
    row(System, "boot", "4.1.1", &[], Nothing, "Restart the reader.").does(Effect::Boot).writes(),
    row(System, "mode", "4.1.2", &[VALUE], Nothing, "Choose the reader's mode.").writes(),
    row(System, "kill", "4.1.3", &[], Nothing, "Stop a background task.").writes(),
    row(System, "sfw", "4.1.4", &[VALUE], Nothing, "Set the flushing mode.").writes(),
    row(System, "sfr", "4.1.5", &[], Value(&[part("value", Kind::HexNumber)]), "Show the flushing mode."),
    row(System, "skw", "4.1.6", &[VALUE], Nothing, "Set the turnaround delay, in steps of 10 ms.").writes(),
    row(System, "skr", "4.1.7", &[], NUMBER, "Show the turnaround delay."),
    row(System, "sv", "4.1.8", &[], Value(&[part("version", Kind::Text)]), "Show the firmware's version."),
    row(System, "se", "4.1.9", &[], Value(&[part("error_number", Kind::Number)]), "Show the last command's error number."),
    row(System, "st", "4.1.10", &[VALUE], NUMBER, "Repeat a number, as a test."),
    row(System, "lx", "4.1.11", &[], NUMBER, "Answer 1."),
    row(System, "sc", "4.1.12", &[], Value(&[part("rts_inactive", Kind::Flag)]), "Show whether RTS is inactive."),
    row(System, "sd", "4.1.13", &[part("delay_ms", Kind::Number)], Nothing, "Pause."),
    loose(System, "hn", "4.1.14", "Set the first address for HITAG auto mode.").writes(),
    loose(System, "hl", "4.1.15", "Set the number of words for HITAG auto mode.").writes(),
    loose(System, "hh", "4.1.16", "Check the settings of HITAG auto mode."),
    loose(System, "ha", "4.1.17", "Set up HITAG auto mode.").writes(),

    row(System, "l0", "4.2.1", &[], Nothing, "Switch the carrier off.").does(Effect::FieldOff).writes(),
    row(System, "l1", "4.2.2", &[], Nothing, "Switch the carrier on."),
    row(System, "ld1", "4.2.3", &[ON], Nothing, "Switch LED 1.").writes(),
    row(System, "ld2", "4.2.4", &[ON], Nothing, "Switch LED 2.").writes(),
    row(System, "ls", "4.2.5", &[part("channel", Kind::Number)], Nothing, "Choose the input channel.").writes(),

    row(System, "ss", "4.3.1", &[], Value(&[part("signal_strength", Kind::Number)]), "Show the last signal's strength, in no set unit."),
    row(System, "ahu", "4.3.2", &[], Nothing, "A debugging aid that the manual does not describe.").writes(),
    row(System, "ahl", "4.3.3", &[], Nothing, "A debugging aid that the manual does not describe.").writes(),
    row(System, "ahz", "4.3.4", &[], Nothing, "A debugging aid that the manual does not describe.").writes(),
    row(System, "abu", "4.3.5", &[], Nothing, "A debugging aid that the manual does not describe.").writes(),
    row(System, "abz", "4.3.6", &[], Nothing, "A debugging aid that the manual does not describe.").writes(),

    row(ReadOnly, "ru", "4.4.1", &[], ID_40, "Read an EM4100 (Unique) ID at RF/64.").does(Effect::Identify),
    row(ReadOnly, "rv", "4.4.2", &[], ID_40, "Read an EM4100 (Unique) ID at RF/32.").does(Effect::Identify),

    row(FdxB, "rz", "4.5.1", &[], Outcome(&[part("id", Kind::Animal(true))]), "Read an FDX-B ID.").does(Effect::Identify),
    row(FdxB, "rq", "4.5.2", &[], Outcome(&[part("id", Kind::Animal(false))]), "Read an FDX-B ID, in the other bit order.").does(Effect::Identify),
    row(FdxB, "ro", "4.5.3", &[], Outcome(&[LONG_DATA, CRC]), "Read an FDX-B code and its CRC, unchecked.").does(Effect::Identify),

    row(ReadOnly, "rt", "4.6.1", &[], ID_40, "Read a Trovan ID.").does(Effect::Identify),
    loose(ReadOnly, "tav", "4.6.2", "A Trovan command that the manual does not describe.").writes(),

    row(Tiris, "xr", "4.7.1", &[], Outcome(&[part("id", Kind::Id(8))]), "Read a TIRIS tag.").does(Effect::Identify),
    row(Tiris, "xo", "4.7.2", &[], Outcome(&[LONG_DATA, CRC]), "Read a TIRIS tag's data and CRC, unchecked.").does(Effect::Identify),
    row(Tiris, "x0", "4.7.3", &[], Value(&[part("preamble", Kind::Text)]), "Show the last TIRIS read's preamble."),
    row(Tiris, "xc", "4.7.4", &[], Value(&[CRC]), "Show the last TIRIS read's CRC."),
    row(Tiris, "x1", "4.7.5", &[], Value(&[part("postamble", Kind::Text)]), "Show the last TIRIS read's postamble."),
    row(Tiris, "xf", "4.7.6", &[], NUMBER, "Show the measured frequency of a 0, in no set unit."),
    row(Tiris, "xw", "4.7.7", &[LONG_DATA, CRC], Nothing, "Write a TIRIS tag with this CRC, unverified.").writes(),
    row(Tiris, "xk", "4.7.8", &[LONG_DATA], Nothing, "Write a TIRIS tag, unverified; the reader adds the CRC.").writes(),
    row(Tiris, "xd", "4.7.9", &[part("cycles", Kind::Number)], Nothing, "Set the delay from the end of charging to reception.").writes(),
    row(Tiris, "xl", "4.7.10", &[], Stream, "Read TIRIS tags until the host sends a character.").does(Effect::Identify),
    row(Tiris, "xz", "4.7.11", &[], NUMBER, "Show the last TIRIS read's frequency of a 0."),

    row(TirisMultipage, "xmr", "4.8.1", &[], TIRIS_PAGE, "Read any TIRIS tag by charging it.").does(Effect::Identify),
    row(TirisMultipage, "xmw", "4.8.2", &[LONG_DATA, CRC], TIRIS_PAGE, "Write a read/write tag with this CRC.").writes(),
    row(TirisMultipage, "xmx", "4.8.3", &[LONG_DATA], TIRIS_PAGE, "Write a read/write tag; the reader adds the CRC.").writes(),
    row(TirisMultipage, "xmg", "4.8.4", &[WRITE_ADDRESS], TIRIS_PAGE, "Read a page of a multipage tag.").rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xmp", "4.8.5", &[WRITE_ADDRESS, LONG_DATA, CRC], TIRIS_PAGE, "Write a page of a multipage tag with this CRC.").writes().rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xmk", "4.8.6", &[WRITE_ADDRESS, LONG_DATA], TIRIS_PAGE, "Write a page of a multipage tag; the reader adds the CRC.").writes().rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xml", "4.8.7", &[WRITE_ADDRESS], TIRIS_PAGE, "Lock a page of a multipage tag.").locks("locks a page of the tag"),
    row(TirisMultipage, "xmsr", "4.8.8", &[SELECTIVE, WRITE_ADDRESS], TIRIS_PAGE, "Read a page of the tag with this address.").rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xmsp", "4.8.9", &[SELECTIVE, WRITE_ADDRESS, LONG_DATA, CRC], TIRIS_PAGE, "Write a page of the tag with this address with this CRC.").writes().rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xmsk", "4.8.10", &[SELECTIVE, WRITE_ADDRESS, LONG_DATA], TIRIS_PAGE, "Write a page of the tag with this address; the reader adds the CRC.").writes().rules(TIRIS_FUNCTION),
    row(TirisMultipage, "xmsl", "4.8.11", &[SELECTIVE, WRITE_ADDRESS], TIRIS_PAGE, "Lock a page of the tag with this address.").locks("locks a page of the tag"),

    row(Em4305, "vl", "4.9.1", &[PASSWORD], DONE, "Log in to an EM4305 tag.").does(Effect::Select(Family::Em4305)),
    row(Em4305, "vw", "4.9.2", &[ADDRESS, WORD], DONE, "Write an EM4305 word.").does(Effect::Write(Family::Em4305)).writes(),
    row(Em4305, "vk", "4.9.3", &[part("protection", Kind::Data(4))], DONE, "Write the EM4305 protection word.").changes_keys().rules(&[locks_if_set("protection", "protects words of the tag")]),
    row(Em4305, "vr", "4.9.4", &[ADDRESS], ONE_WORD, "Read an EM4305 word.").does(Effect::Read(Family::Em4305)),
    row(Em4305, "vd", "4.9.5", &[], DONE, "Disable an EM4305 tag until it leaves the field.").does(Effect::Halt(Family::Em4305)),
    row(Em4305, "vpD", "4.9.6", &[], Nothing, "Restore the EM4305 timing.").writes(),
    loose(Em4305, "vprs", "4.9.7", "Show the EM4305 bit length."),
    loose(Em4305, "vprd", "4.9.8", "Show the EM4305 delay within a 0."),
    loose(Em4305, "vprg", "4.9.9", "Show the EM4305 gap length."),
    loose(Em4305, "vprt", "4.9.10", "Show the EM4305 length of the first gap."),
    loose(Em4305, "vprr", "4.9.11", "Show the EM4305 delay before a reply."),
    loose(Em4305, "vpws", "4.9.12", "Set the EM4305 bit length.").writes(),
    loose(Em4305, "vpwd", "4.9.13", "Set the EM4305 delay within a 0.").writes(),
    loose(Em4305, "vpwg", "4.9.14", "Set the EM4305 gap length.").writes(),
    loose(Em4305, "vpwt", "4.9.15", "Set the EM4305 length of the first gap.").writes(),
    loose(Em4305, "vpwr", "4.9.16", "Set the EM4305 delay before a reply.").writes(),

    row(Hitag1, "hv", "4.10.1", &[], Value(&[SERIAL]), "Read the UID of a HITAG 1 or S tag; a failure is not reported.").does(Effect::Inventory),
    row(Hitag1, "hs", "4.10.2", &[SERIAL], CONFIG, "Select the HITAG 1 or S tag with this UID.").does(Effect::Select(Family::Hitag1)),
    row(Hitag1, "hS", "4.10.3", &[], CONFIG, "Select the tag that last gave its UID.").does(Effect::Select(Family::Hitag1)),
    row(Hitag1, "hc", "4.10.4", &[], ID_32, "Read the UID of a HITAG 1 or S tag, and select it.").does(Effect::Select(Family::Hitag1)),
    row(Hitag1, "hr", "4.10.5", &[PAGE], ONE_WORD, "Read a HITAG 1 or S page.").does(Effect::Read(Family::Hitag1)),
    row(Hitag1, "hw", "4.10.6", &[PAGE, WORD], DONE, "Write a HITAG 1 or S page.").does(Effect::Write(Family::Hitag1)).writes(),
    row(Hitag1, "hR", "4.10.7", &[PAGE], Outcome(&[BLOCK]), "Read from a page to the end of its block of four.").does(Effect::Read(Family::Hitag1)),
    row(Hitag1, "hW", "4.10.8", &[PAGE, BLOCK_OR_VARIABLES], DONE, "Write from a page to the end of its block of four; without data, from the reader's variables.").does(Effect::Write(Family::Hitag1)).writes(),
    row(Hitag1, "hpD", "4.10.9", &[], Nothing, "Restore the HITAG 1 and S timing.").writes(),
    loose(Hitag1, "hprs", "4.10.10", "Show the HITAG S reset gap, less 400 cycles."),
    loose(Hitag1, "hprd", "4.10.11", "Show the HITAG S start-up pause, less 200 cycles."),
    loose(Hitag1, "hprw", "4.10.12", "Show the HITAG S wait before a command."),
    loose(Hitag1, "hprg", "4.10.13", "Show the HITAG S gap length."),
    loose(Hitag1, "hpr0", "4.10.14", "Show the HITAG S length of a 0."),
    loose(Hitag1, "hpr1", "4.10.15", "Show the HITAG S length of a 1."),
    loose(Hitag1, "hprr", "4.10.16", "Show the HITAG S wait for a reply."),
    row(Hitag1, "hprp", "4.10.17", &[], NUMBER, "Show the HITAG S programming time, less 500 cycles."),
    loose(Hitag1, "hpws", "4.10.18", "Set the HITAG S reset gap, less 400 cycles.").writes(),
    loose(Hitag1, "hpwd", "4.10.19", "Set the HITAG S start-up pause, less 200 cycles.").writes(),
    loose(Hitag1, "hpww", "4.10.20", "Set the HITAG S wait before a command.").writes(),
    loose(Hitag1, "hpwg", "4.10.21", "Set the HITAG S gap length.").writes(),
    loose(Hitag1, "hpw0", "4.10.22", "Set the HITAG S length of a 0.").writes(),
    loose(Hitag1, "hpw1", "4.10.23", "Set the HITAG S length of a 1.").writes(),
    loose(Hitag1, "hpwr", "4.10.24", "Set the HITAG S wait for a reply.").writes(),
    loose(Hitag1, "hpwp", "4.10.25", "Set the HITAG S programming time, less 500 cycles.").writes(),

    row(Hitag2, "h2ac", "4.11.1", &[part("nonce", Kind::Secret(1)), part("secret", Kind::Secret(1))], LOGIN, "Log in to a HITAG 2 tag in crypto mode.").does(Effect::Select(Family::Hitag2)),
    row(Hitag2, "h2ap", "4.11.2", &[PASSWORD, part("dummy", Kind::Secret(1))], LOGIN, "Log in to a HITAG 2 tag with a password.").does(Effect::Select(Family::Hitag2)),
    row(Hitag2, "h2r", "4.11.3", &[PAGE], ONE_WORD, "Read a HITAG 2 page.").does(Effect::Read(Family::Hitag2)),
    row(Hitag2, "h2i", "4.11.4", &[PAGE], ONE_WORD, "Read a HITAG 2 page with every bit inverted.").does(Effect::ReadInverted),
    row(Hitag2, "h2w", "4.11.5", &[PAGE, WORD], DONE, "Write a HITAG 2 page.").does(Effect::Write(Family::Hitag2)).writes(),
    row(Hitag2, "h2h", "4.11.6", &[], DONE, "Silence the HITAG 2 tag.").does(Effect::Halt(Family::Hitag2)),
    row(Hitag2, "h2y", "4.11.7", &[], LOGIN, "Log in to a HITAG 2 tag with the factory password.").does(Effect::Select(Family::Hitag2)),
    row(Hitag2, "h2s", "4.11.8", &[], ID_32, "Read the serial number of a HITAG 2 tag without logging in.").does(Effect::Inventory),
    row(Hitag2, "h2pD", "4.11.9", &[], DONE, "Restore the HITAG 2 timing.").writes(),
    loose(Hitag2, "h2prs", "4.11.10", "Show the HITAG 2 reset gap, less 200 cycles."),
    loose(Hitag2, "h2prd", "4.11.11", "Show the HITAG 2 power-up pause, less 200 cycles."),
    loose(Hitag2, "h2prw", "4.11.12", "Show the HITAG 2 first wait."),
    loose(Hitag2, "h2prv", "4.11.13", "Show the HITAG 2 second wait."),
    loose(Hitag2, "h2prx", "4.11.14", "Show the HITAG 2 extra time for a login."),
    loose(Hitag2, "h2prp", "4.11.15", "Show the HITAG 2 programming time, less 500 cycles."),
    loose(Hitag2, "h2prg", "4.11.16", "Show the HITAG 2 gap length."),
    loose(Hitag2, "h2pr0", "4.11.17", "Show the HITAG 2 length of a 0."),
    loose(Hitag2, "h2pr1", "4.11.18", "Show the HITAG 2 length of a 1."),
    loose(Hitag2, "h2prr", "4.11.19", "Show the HITAG 2 number of command repeats."),
    loose(Hitag2, "h2pws", "4.11.20", "Set the HITAG 2 reset gap, less 200 cycles.").writes(),
    loose(Hitag2, "h2pwd", "4.11.21", "Set the HITAG 2 power-up pause, less 200 cycles.").writes(),
    loose(Hitag2, "h2pww", "4.11.22", "Set the HITAG 2 first wait.").writes(),
    loose(Hitag2, "h2pwv", "4.11.23", "Set the HITAG 2 second wait.").writes(),
    loose(Hitag2, "h2pwx", "4.11.24", "Set the HITAG 2 extra time for a login.").writes(),
    loose(Hitag2, "h2pwp", "4.11.25", "Set the HITAG 2 programming time, less 500 cycles.").writes(),
    loose(Hitag2, "h2pwg", "4.11.26", "Set the HITAG 2 gap length.").writes(),
    loose(Hitag2, "h2pw0", "4.11.27", "Set the HITAG 2 length of a 0.").writes(),
    loose(Hitag2, "h2pw1", "4.11.28", "Set the HITAG 2 length of a 1.").writes(),
    loose(Hitag2, "h2pwr", "4.11.29", "Set the HITAG 2 number of command repeats.").writes(),

    row(Safer, "kx", "4.12.1", &[], Value(&[KEY_INDEX]), "Show which tag key was last used."),
    row(Safer, "kc", "4.12.2", &[], Value(&[LOCK_BITS]), "Show the lock bits (CON2) that were last seen."),
    row(Safer, "ke", "4.12.3", &[], DONE, "Erase all tag keys.").locks("erases every tag key in the reader"),
    row(Safer, "ks", "4.12.4", &[KEY_INDEX, TAG_KEY], DONE, "Store a 96-bit tag key.").changes_keys(),
    row(Safer, "kv", "4.12.5", &[KEY_INDEX, TAG_KEY], DONE, "Check whether a tag key is the stored one."),
    row(Safer, "kf", "4.12.6", &[KEY_INDEX, part("lock", Kind::Flag)], DONE, "Format a HITAG S tag with a key, for good if `lock` is set.").changes_keys().rules(&[locks_if_set("lock", "formats the tag so that it can never be formatted again")]),
    row(Safer, "ka", "4.12.7", &[KEY_INDEX], ID_32, "Authenticate a formatted tag; an index above 9 tries every key.").does(Effect::Identify),
    row(Safer, "kl", "4.12.8", &[KEY_INDEX, LOCK_BITS], DONE, "Set the lock bits (CON2) of a formatted tag.").changes_keys().rules(&[locks_if_set("lock_bits", "sets lock bits, which stay set on a tag that was formatted with `lock`")]),
    row(Safer, "kw", "4.12.9", &[KEY_INDEX, ADDRESS, UNIT], DONE, "Write 128 bits to a formatted tag.").writes().rules(UNIT_0),
    row(Safer, "kr", "4.12.10", &[KEY_INDEX, ADDRESS], Outcome(&[UNIT]), "Read 128 bits from a formatted tag."),

    row(Safer, "kke", "4.13.1", &[], DONE, "Erase all communication keys.").locks("erases every communication key in the reader"),
    row(Safer, "kks", "4.13.2", &[LINK_KEY_INDEX, LINK_KEY], DONE, "Store a 128-bit communication key.").changes_keys(),
    row(Safer, "kkv", "4.13.3", &[LINK_KEY_INDEX, LINK_KEY], DONE, "Check whether a communication key is the stored one."),
    row(Safer, "kkw", "4.13.4", &[LINK_KEY_INDEX, KEY_INDEX, ADDRESS, UNIT], DONE, "Write 128 bits that are enciphered on the serial line.").writes().rules(UNIT_0),
    row(Safer, "kkr", "4.13.5", &[LINK_KEY_INDEX, KEY_INDEX, ADDRESS], Outcome(&[UNIT]), "Read 128 bits, enciphered on the serial line."),

    row(Q5, "qw", "4.14.1", &[ADDRESS, WORD], DONE, "Write a Q5 word of page 0, unverified.").does(Effect::Write(Family::Q5)).writes(),
    // Word 0 is the same in both pages, and a tag without page 1 may take any word for page 0's.
    row(Q5, "qy", "4.14.2", &[ADDRESS, WORD], DONE, "Write a Q5 word of page 1, unverified.").writes().overwrites(Family::Q5).rules(Q5_FRONT_END),
    row(Q5, "qW", "4.14.3", &[PASSWORD, ADDRESS, WORD], DONE, "Write a Q5 word with a password, unverified.").does(Effect::Write(Family::Q5)).writes(),
    row(Q5, "ql", "4.14.4", &[ADDRESS, WORD], DONE, "Write and lock a Q5 word of page 0.").does(Effect::Write(Family::Q5)).locks("locks a word of the tag"),
    row(Q5, "qz", "4.14.5", &[ADDRESS, WORD], DONE, "Write and lock a Q5 word of page 1.").locks("locks a word of the tag").overwrites(Family::Q5),
    row(Q5, "qL", "4.14.6", &[PASSWORD, ADDRESS, WORD], DONE, "Write and lock a word of a password-protected Q5 tag.").does(Effect::Write(Family::Q5)).locks("locks a word of the tag"),
    row(Q5, "qa", "4.14.7", &[PASSWORD], DONE, "Wake a Q5 tag that answers only on request."),
    row(Q5, "qx", "4.14.8", &[part("index", Kind::Number)], Value(&[WORD]), "Read a word of what a woken Q5 tag sends."),
    row(Q5, "qr", "4.14.9", &[ADDRESS], ONE_WORD, "Read a Q5 word.").does(Effect::Read(Family::Q5)),
    row(Q5, "qR", "4.14.10", &[PASSWORD, ADDRESS], ONE_WORD, "Read a word of a password-protected Q5 tag; any other takes this for a write.").does(Effect::Read(Family::Q5)).writes().rules(Q5_READ_AS_WRITE),
    row(Q5, "q2", "4.14.11", &[], Outcome(&[LONG_DATA]), "Read a Q5 tag's 64-bit page."),
    row(Q5, "q0", "4.14.12", &[], DONE, "Reset a Q5 tag."),
    row(Q5, "qm", "4.14.13", &[], DONE, "Make a Q5 tag fall silent."),
    row(Q5, "qpD", "4.14.14", &[], Nothing, "Restore the Q5 timing.").writes(),
    loose(Q5, "qprs", "4.14.15", "Show the Q5 start gap."),
    loose(Q5, "qprg", "4.14.16", "Show the Q5 write gap."),
    loose(Q5, "qpr0", "4.14.17", "Show the Q5 length of a 0."),
    loose(Q5, "qpr1", "4.14.18", "Show the Q5 length of a 1."),
    loose(Q5, "qprd", "4.14.19", "Show the Q5 delay before reception."),
    loose(Q5, "qpws", "4.14.20", "Set the Q5 start gap.").writes(),
    loose(Q5, "qpwg", "4.14.21", "Set the Q5 write gap.").writes(),
    loose(Q5, "qpw0", "4.14.22", "Set the Q5 length of a 0.").writes(),
    loose(Q5, "qpw1", "4.14.23", "Set the Q5 length of a 1.").writes(),
    loose(Q5, "qpwd", "4.14.24", "Set the Q5 delay before reception.").writes(),

    row(Titan, "tl", "4.15.1", &[PASSWORD], DONE, "Log in to a Titan (EM4x50) tag.").does(Effect::Select(Family::Titan)),
    row(Titan, "ts", "4.15.2", &[part("old_secret", Kind::Secret(1)), part("secret", Kind::Secret(1))], DONE, "Change a Titan tag's password.").changes_keys(),
    row(Titan, "tw", "4.15.3", &[ADDRESS, WORD], DONE, "Write a Titan word.").does(Effect::Write(Family::Titan)).writes(),
    row(Titan, "tr", "4.15.4", &[ADDRESS], ONE_WORD, "Read a Titan word.").does(Effect::Read(Family::Titan)),
    row(Titan, "t0", "4.15.5", &[], DONE, "Reset a Titan tag."),
    row(Titan, "to", "4.15.6", &[part("index", Kind::Number)], Outcome(&[part("data", Kind::Words(0, 1))]), "Read a word of what a Titan tag sends unasked."),
    row(Titan, "tpD", "4.15.7", &[], Nothing, "Restore the Titan timing.").writes(),
    loose(Titan, "tprd", "4.15.8", "Show the Titan processing pause."),
    loose(Titan, "tpwd", "4.15.9", "Set the Titan processing pause.").writes(),
];
