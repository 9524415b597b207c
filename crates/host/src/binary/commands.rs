//! Every command of the rmxx1 and Vegas manuals. Where they differ, a command has two rows.

use tagwire_core::layout::{HITAG1_CONFIG, HITAG2_CONFIG};

use super::code::*;
use super::envelope::Mode;
use super::part::{Kind, Part};
use super::table::{Command, Effect, Reply, When};
use super::words::*;
use crate::Family::{Hitag1, Hitag2};
use crate::Risk;

const fn part(name: &'static str, kind: Kind) -> Part {
    Part {
        name,
        kind,
        config_of: None,
    }
}

const fn bits(name: &'static str, layout: &'static [tagwire_core::layout::BitField]) -> Part {
    part(name, Kind::Bits(1, layout))
}

const fn reply(when: When, parts: &'static [Part]) -> Reply {
    Reply { when, parts }
}

const fn success(parts: &'static [Part]) -> Reply {
    reply(When::Success, parts)
}

/// A reply to `poll_kb_tags`, whose top two bits say what follows.
const fn info(value: u8, parts: &'static [Part]) -> Reply {
    reply(When::Info { mask: 0xFC, value }, parts)
}

const ID: Part = part("id", Kind::Serial);
const MIRO_ID: Part = part("id", Kind::Data(5));
const MORE: Part = part("more", Kind::Flag);
const CRYPTO: Part = part("crypto", Kind::Flag);
const PAGE: Part = part("page", Kind::Number);
const PAGE_DATA: Part = part("data", Kind::Data(4));
const BLOCK_DATA: Part = part("data", Kind::Rest(4, 16, 4));
const PUBLIC_B_DATA: Part = part("data", Kind::Data(16));
const CONFIG_1: Part = Part {
    config_of: Some(Hitag1),
    ..part("config", Kind::Bits(4, HITAG1_CONFIG))
};
const CONFIG_2: Part = bits("config", HITAG2_CONFIG);
const KEY_SET: Part = part("key_set", Kind::Choice(KEY_SETS));
const LOGIN: Part = part("security", Kind::Choice(SECURITY));
const TAG_TYPE: Part = part("tag_type", Kind::Choice(POLLED_TYPES));
const INFO: Part = bits("info", KEYBOARD_INFO);
const KEYS: Part = part("key_codes", Kind::Data(4));
const ADDRESS: Part = part("address", Kind::Number);
const COUNT: Part = part("count", Kind::Number);
const EEPROM_DATA: Part = part("data", Kind::Rest(0, 16, 1));
const READER_SERIAL: Part = part("reader_serial", Kind::Text(11));
const ITEM_1: Part = part("item", Kind::Choice(SECRET_ITEMS_HITAG1));
const ITEM_2: Part = part("item", Kind::Choice(SECRET_ITEMS_HITAG2));
const SECRET: Part = part("secret", Kind::Secret);
const OLD_SECRET: Part = part("old_secret", Kind::Secret);
const CONTROL_1: &[Part] = &[
    bits("control_rw", CONTROL_RW),
    bits("control_wo", CONTROL_WO),
];
const CONTROL_2: &[Part] = &[bits("control_lt", CONTROL_LT)];
/// For the commands that the manual names but does not describe.
const ANYTHING: &[Part] = &[part("data", Kind::Rest(0, 124, 1))];

const SERIAL_REPLY: &[Reply] = &[success(&[ID, MORE])];
const CONFIG_REPLY: &[Reply] = &[success(&[CONFIG_1])];
const PAGE_REPLY: &[Reply] = &[success(&[PAGE_DATA])];
const LOGIN_REPLY: &[Reply] = &[success(&[ID, CONFIG_2])];
const COLLISIONS: Reply = reply(When::Close, &[part("false_collisions", Kind::WideNumber)]);
const LOGIN_FAILURES: &[i8] = &[
    NO_TAG,
    WRONG_READER_PASSWORD,
    WRONG_TAG_PASSWORD,
    AUTHENTICATION_ERROR,
];

/// What a row says unless it says otherwise.
const PLAIN: Command = Command {
    name: "",
    opcode: 0,
    mode: Mode::Operating,
    summary: "",
    rmxx1: None,
    vegas: None,
    request: &[],
    replies: &[success(&[])],
    failures: &[],
    effect: Effect::Other,
    risk: Risk::Read,
};

/// What an undescribed command might do is unknown, so it counts as a write.
const UNDOCUMENTED: Command = Command {
    rmxx1: Some("3.5"),
    request: ANYTHING,
    replies: &[success(ANYTHING)],
    risk: Risk::Write,
    ..PLAIN
};

/// The table.
pub static COMMANDS: &[Command] = &[
    Command {
        name: "get_snr",
        opcode: 0x47,
        summary: "Read the serial number of a HITAG 1 or S tag, in the standard protocol.",
        rmxx1: Some("3.7.1"),
        vegas: Some("3.3.1"),
        replies: SERIAL_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Inventory,
        ..PLAIN
    },
    Command {
        name: "get_snr_adv",
        opcode: 0xA2,
        summary: "Read the serial number of a HITAG 1 or S tag, and put it in the advanced protocol.",
        rmxx1: Some("3.7.2"),
        replies: SERIAL_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Inventory,
        ..PLAIN
    },
    Command {
        name: "get_snr_select_halt",
        opcode: 0x79,
        summary: "Read the serial number of a HITAG 1 or S tag, then silence the tag.",
        rmxx1: Some("3.7.3"),
        replies: SERIAL_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Inventory,
        ..PLAIN
    },
    Command {
        name: "select_snr",
        opcode: 0x53,
        summary: "Select the tag whose serial number was just read.",
        rmxx1: Some("3.7.4"),
        vegas: Some("3.3.2"),
        request: &[ID],
        replies: CONFIG_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Select(Hitag1),
        ..PLAIN
    },
    Command {
        name: "select_snr_direct",
        opcode: 0x7A,
        summary: "Reset the field and select the tag with this serial number.",
        rmxx1: Some("3.7.5"),
        request: &[ID],
        replies: CONFIG_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Select(Hitag1),
        ..PLAIN
    },
    Command {
        name: "select_last",
        opcode: 0x53,
        summary: "Select the tag that was last found.",
        rmxx1: Some("3.7.6"),
        vegas: Some("3.3.3"),
        failures: &[NO_TAG],
        effect: Effect::Select(Hitag1),
        ..PLAIN
    },
    Command {
        name: "halt_selected",
        opcode: 0x48,
        summary: "Silence the selected HITAG 1 or S tag until it leaves the field.",
        rmxx1: Some("3.7.7"),
        vegas: Some("3.3.4"),
        failures: &[ACKNOWLEDGEMENT_ERROR],
        effect: Effect::Halt(Hitag1),
        ..PLAIN
    },
    Command {
        name: "read_page",
        opcode: 0x50,
        summary: "Read a page of the selected HITAG 1 or S tag.",
        rmxx1: Some("3.7.8"),
        vegas: Some("3.3.5"),
        request: &[CRYPTO, PAGE],
        replies: PAGE_REPLY,
        failures: &[NO_TAG, CRYPTO_NOT_READY],
        effect: Effect::Read(Hitag1),
        ..PLAIN
    },
    Command {
        name: "read_block",
        opcode: 0x42,
        summary: "Read from a page to the end of its block of four.",
        rmxx1: Some("3.7.9"),
        vegas: Some("3.3.6"),
        request: &[CRYPTO, PAGE],
        replies: &[success(&[BLOCK_DATA])],
        failures: &[NO_TAG, CRYPTO_NOT_READY],
        effect: Effect::Read(Hitag1),
        ..PLAIN
    },
    Command {
        name: "write_page",
        opcode: 0x70,
        summary: "Write a page of the selected HITAG 1 or S tag.",
        rmxx1: Some("3.7.10"),
        vegas: Some("3.3.7"),
        request: &[CRYPTO, PAGE, PAGE_DATA],
        failures: &[NO_TAG, TIMEOUT, CRYPTO_NOT_READY],
        effect: Effect::Write(Hitag1),
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "write_block",
        opcode: 0x62,
        summary: "Write from a page to the end of its block of four.",
        rmxx1: Some("3.7.11"),
        vegas: Some("3.3.8"),
        request: &[CRYPTO, PAGE, BLOCK_DATA],
        failures: &[NO_TAG, TIMEOUT, CRYPTO_NOT_READY],
        effect: Effect::Write(Hitag1),
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "tag_authent",
        opcode: 0x61,
        summary: "Check that tag and reader share their keys; this opens no access.",
        rmxx1: Some("3.7.12"),
        vegas: Some("3.3.9"),
        request: &[KEY_SET],
        failures: &[AUTHENTICATION_ERROR],
        effect: Effect::CheckKeys,
        ..PLAIN
    },
    Command {
        name: "mutual_authent",
        opcode: 0x41,
        summary: "Authenticate both ways, which opens the tag's secret area.",
        rmxx1: Some("3.7.13"),
        vegas: Some("3.3.10"),
        request: &[KEY_SET],
        failures: &[AUTHENTICATION_ERROR],
        effect: Effect::Authenticate,
        ..PLAIN
    },
    Command {
        name: "hts_get_snr_reset",
        opcode: 0x79,
        summary: "Read the serial number of a HITAG 1 or S tag, with an optional field reset and anticollision.",
        rmxx1: Some("3.7.14"),
        request: &[bits("options", HITAG_S_INVENTORY)],
        replies: SERIAL_REPLY,
        failures: &[NO_TAG, ANTICOLLISION_ERROR, SELECT_ERROR, HALT_ERROR],
        effect: Effect::Inventory,
        ..PLAIN
    },
    Command {
        name: "hts_select_snr_reset",
        opcode: 0x7A,
        summary: "Select the HITAG S tag with this serial number, with an optional field reset.",
        rmxx1: Some("3.7.15"),
        request: &[ID, bits("options", HITAG_S_SELECT)],
        replies: CONFIG_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Select(Hitag1),
        ..PLAIN
    },
    Command {
        name: "hts_tag_authent",
        opcode: 0xA8,
        summary: "Authenticate with a HITAG S tag.",
        rmxx1: Some("3.7.16"),
        failures: &[AUTHENTICATION_ERROR],
        effect: Effect::Unlock,
        ..PLAIN
    },
    Command {
        name: "hts_tag_authent_pw",
        opcode: 0xA9,
        summary: "Authenticate with a HITAG S tag, and fetch its password.",
        rmxx1: Some("3.7.17"),
        replies: &[success(&[
            part("undefined", Kind::Filler(0)),
            part("tag_password", Kind::ShortSecret),
        ])],
        failures: &[AUTHENTICATION_ERROR],
        effect: Effect::Unlock,
        ..PLAIN
    },
    Command {
        name: "ht2_get_snr",
        opcode: 0x80,
        summary: "Log in to a HITAG 2 tag, which selects it.",
        rmxx1: Some("3.7.18"),
        request: &[LOGIN],
        replies: LOGIN_REPLY,
        failures: LOGIN_FAILURES,
        effect: Effect::Select(Hitag2),
        ..PLAIN
    },
    Command {
        name: "ht2_get_snr_reset",
        opcode: 0x80,
        summary: "Log in to a HITAG 2 tag that is in a public mode.",
        rmxx1: Some("3.7.19"),
        request: &[LOGIN, part("marker", Kind::Filler(b'M'))],
        replies: LOGIN_REPLY,
        failures: LOGIN_FAILURES,
        effect: Effect::Select(Hitag2),
        ..PLAIN
    },
    Command {
        name: "ht2_halt_selected",
        opcode: 0x81,
        summary: "Silence the selected HITAG 2 tag until it leaves the field.",
        rmxx1: Some("3.7.20"),
        failures: &[ACKNOWLEDGEMENT_ERROR],
        effect: Effect::Halt(Hitag2),
        ..PLAIN
    },
    Command {
        name: "ht2_read_page",
        opcode: 0x82,
        summary: "Read a page of the selected HITAG 2 tag.",
        rmxx1: Some("3.7.21"),
        request: &[PAGE],
        replies: PAGE_REPLY,
        failures: &[NO_TAG],
        effect: Effect::Read(Hitag2),
        ..PLAIN
    },
    Command {
        name: "ht2_read_page_inv",
        opcode: 0x83,
        summary: "Read a page of the selected HITAG 2 tag with every bit inverted.",
        rmxx1: Some("3.7.22"),
        request: &[PAGE],
        replies: PAGE_REPLY,
        failures: &[NO_TAG],
        effect: Effect::ReadInverted,
        ..PLAIN
    },
    Command {
        name: "ht2_write_page",
        opcode: 0x84,
        summary: "Write a page of the selected HITAG 2 tag; only reading it back confirms that.",
        rmxx1: Some("3.7.23"),
        request: &[PAGE, PAGE_DATA],
        failures: &[NO_TAG, TIMEOUT],
        effect: Effect::Write(Hitag2),
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "ht2_read_public_b",
        opcode: 0x9E,
        summary: "Wait for a tag in public mode B (FDX-B), and give its 128 bits.",
        rmxx1: Some("3.7.24"),
        replies: &[success(&[PUBLIC_B_DATA])],
        effect: Effect::PermanentRead,
        ..PLAIN
    },
    Command {
        name: "ht2_read_miro",
        opcode: 0x4D,
        summary: "Wait for a MIRO (EM4100) tag or one in public mode A, and give its ID.",
        rmxx1: Some("3.7.25"),
        replies: &[success(&[MIRO_ID])],
        effect: Effect::PermanentRead,
        ..PLAIN
    },
    Command {
        name: "ht2_read_ttf",
        opcode: 0x9F,
        summary: "Read a tag that talks first.",
        effect: Effect::PermanentRead,
        ..UNDOCUMENTED
    },
    Command {
        name: "ht2_poll_tags",
        opcode: 0x6C,
        summary: "Wait for a tag of any of the chosen types.",
        rmxx1: Some("3.7.26"),
        request: &[bits("options", POLL)],
        replies: &[
            reply(When::Type(0xA5), &[TAG_TYPE, ID, MORE]),
            reply(When::Type(0x02), &[TAG_TYPE, MIRO_ID]),
            reply(When::Type(0x18), &[TAG_TYPE, ID, CONFIG_2]),
            reply(When::Type(0x40), &[TAG_TYPE, PUBLIC_B_DATA]),
        ],
        effect: Effect::PermanentRead,
        ..PLAIN
    },
    Command {
        name: "poll_kb_tags",
        opcode: 0x90,
        summary: "Read the inputs and the keyboard, and look once for a tag.",
        rmxx1: Some("3.7.27"),
        request: &[part("tag_type", Kind::Choice(KEYBOARD_POLLS))],
        replies: &[
            info(0x00, &[INFO]),
            info(0x40, &[INFO, KEYS]),
            info(0x80, &[INFO, ID]),
            info(0xC0, &[INFO, KEYS, ID]),
        ],
        effect: Effect::Poll,
        ..PLAIN
    },
    Command {
        name: "get_version",
        opcode: 0x56,
        summary: "Read the firmware's version and date, and the reader's serial number.",
        rmxx1: Some("3.7.28"),
        vegas: Some("3.3.17"),
        replies: &[success(&[
            part("version", Kind::Text(8)),
            part("date", Kind::Text(8)),
            READER_SERIAL,
        ])],
        ..PLAIN
    },
    Command {
        name: "reset_sys",
        opcode: 0x52,
        summary: "Reset the reader, and with it the outputs.",
        rmxx1: Some("3.7.29"),
        vegas: Some("3.3.14"),
        effect: Effect::Reset,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "hf_reset",
        opcode: 0x68,
        summary: "Switch the field off for a moment, which wakes halted tags.",
        rmxx1: Some("3.7.30"),
        vegas: Some("3.3.15"),
        effect: Effect::FieldOff,
        ..PLAIN
    },
    Command {
        name: "stop_cmd",
        opcode: 0xA6,
        summary: "End permanent reading.",
        rmxx1: Some("3.7.31"),
        effect: Effect::Stop,
        ..PLAIN
    },
    Command {
        name: "set_baudrate",
        opcode: 0xA7,
        summary: "Change the line's rate until the next power-up.",
        rmxx1: Some("3.7.32"),
        request: &[part("baud", Kind::Baud)],
        effect: Effect::SetBaud,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "read_input",
        opcode: 0x49,
        summary: "Read the inputs. A long-range reader inverts input 1.",
        rmxx1: Some("3.7.33"),
        replies: &[success(&[bits("inputs", INPUTS)])],
        ..PLAIN
    },
    Command {
        name: "read_input",
        opcode: 0x49,
        summary: "Read the input, which is inverted.",
        vegas: Some("3.3.23"),
        replies: &[success(&[bits("inputs", VEGAS_INPUT)])],
        ..PLAIN
    },
    Command {
        name: "set_output",
        opcode: 0x4F,
        summary: "Set the outputs. A long-range reader inverts output 1.",
        rmxx1: Some("3.7.34"),
        request: &[bits("outputs", OUTPUTS)],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_output",
        opcode: 0x4F,
        summary: "Set the output, which is inverted.",
        vegas: Some("3.3.22"),
        request: &[bits("outputs", VEGAS_OUTPUT)],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "config_ports",
        opcode: 0x63,
        summary: "Store which pins of port 0 are outputs.",
        rmxx1: Some("3.7.35"),
        request: &[bits("directions", PIN_DIRECTIONS)],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "read_ports",
        opcode: 0x69,
        summary: "Read the input pins of port 0.",
        rmxx1: Some("3.7.36"),
        replies: &[success(&[bits("pins", PINS)])],
        ..PLAIN
    },
    Command {
        name: "write_ports",
        opcode: 0x6F,
        summary: "Set the output pins of port 0, or combine them with these bits.",
        rmxx1: Some("3.7.37"),
        vegas: Some("3.3.24"),
        request: &[
            bits("pins", PINS),
            part("operation", Kind::Choice(PORT_OPERATIONS)),
        ],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "ee_read",
        opcode: 0x45,
        summary: "Read the reader's user EEPROM, addresses 0 to 84.",
        rmxx1: Some("3.7.38"),
        vegas: Some("3.3.18"),
        request: &[ADDRESS, COUNT],
        replies: &[success(&[EEPROM_DATA])],
        failures: &[EEPROM_ERROR],
        ..PLAIN
    },
    Command {
        name: "ee_write",
        opcode: 0x65,
        summary: "Write the reader's user EEPROM, addresses 0 to 84.",
        rmxx1: Some("3.7.39"),
        vegas: Some("3.3.19"),
        request: &[ADDRESS, COUNT, part("data", Kind::Rest(1, 16, 1))],
        failures: &[EEPROM_ERROR],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_prox_trm_time",
        opcode: 0xA1,
        summary: "Store the lengths of a 0, a 1 and a gap on the air, as timer values.",
        rmxx1: Some("3.7.40"),
        request: &[
            part("zero_timer", Kind::Number),
            part("one_timer", Kind::Number),
            part("gap_timer", Kind::Number),
        ],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_module_adr",
        opcode: 0x91,
        summary: "Give the reader with this serial number a node address; no other answers.",
        rmxx1: Some("3.7.41"),
        request: &[READER_SERIAL, part("new_node", Kind::Number)],
        effect: Effect::SetAddress,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_hf_mode",
        opcode: 0x4C,
        summary: "Choose the proximity or the long-range front end.",
        rmxx1: Some("3.7.42"),
        request: &[part("range", Kind::Choice(RANGES))],
        effect: Effect::FieldOff,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "fft_command",
        opcode: 0x46,
        summary: "Measure and suppress interference; tag commands must then wait 50 ms.",
        rmxx1: Some("3.7.43"),
        failures: &[ACKNOWLEDGEMENT_ERROR],
        effect: Effect::Fft,
        ..PLAIN
    },
    Command {
        name: "read_bcd",
        opcode: 0x66,
        summary: "Read the bit clock delay, which matches the reader to its antenna.",
        rmxx1: Some("3.7.44"),
        replies: &[success(&[bits("bit_clock", BIT_CLOCK)])],
        ..PLAIN
    },
    Command {
        name: "set_bcd",
        opcode: 0x46,
        summary: "Store the bit clock delay, and start an FFT if asked.",
        rmxx1: Some("3.7.45"),
        request: &[bits("bit_clock", BIT_CLOCK_AND_FFT)],
        failures: &[ACKNOWLEDGEMENT_ERROR],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_bcd",
        opcode: 0x46,
        summary: "Store the bit clock delay, which matches the reader to its antenna.",
        vegas: Some("3.3.16"),
        request: &[bits("bit_clock", BIT_CLOCK)],
        failures: &[ACKNOWLEDGEMENT_ERROR],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_bcd_offset",
        opcode: 0xA4,
        summary: "Store the timing difference between HITAG 1 and HITAG 2 tags.",
        rmxx1: Some("3.7.46"),
        request: &[part("bit_clock_offset", Kind::Number)],
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "read_lr_status",
        opcode: 0x72,
        summary: "Ask whether the antenna is overloaded.",
        rmxx1: Some("3.7.47"),
        vegas: Some("3.3.20"),
        failures: &[ANTENNA_OVERLOAD],
        ..PLAIN
    },
    Command {
        name: "set_power_down",
        opcode: 0x44,
        summary: "Put the reader on standby, or wake it.",
        rmxx1: Some("3.7.48"),
        request: &[part("power", Kind::Choice(POWER))],
        effect: Effect::FieldOff,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "set_power_down",
        opcode: 0x44,
        summary: "Put the reader on standby, or wake it; the manual gives 0 both meanings.",
        vegas: Some("3.3.21"),
        request: &[part("onoff", Kind::Number)],
        effect: Effect::FieldOff,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "read_all_page",
        opcode: 0x98,
        summary: "Read one page of every HITAG 1 tag in the field.",
        rmxx1: Some("3.7.49"),
        vegas: Some("3.3.11"),
        request: &[bits("options", READ_ALL), PAGE],
        replies: &[reply(When::Item, &[PAGE_DATA]), reply(When::Close, &[])],
        failures: &[
            NO_TAG,
            AUTHENTICATION_ERROR,
            ACKNOWLEDGEMENT_ERROR,
            CRYPTO_NOT_READY,
        ],
        effect: Effect::ReadEveryTag,
        ..PLAIN
    },
    Command {
        name: "read_all_snr_a",
        opcode: 0x9B,
        summary: "List the serial numbers of all tags in the field.",
        vegas: Some("3.3.12"),
        replies: &[reply(When::Item, &[ID]), COLLISIONS],
        failures: &[NO_TAG],
        effect: Effect::Inventory,
        ..PLAIN
    },
    Command {
        name: "read_all_snr_b",
        opcode: 0x9C,
        summary: "List all tags in the field, each with its configuration and a page or block (page 0: none).",
        vegas: Some("3.3.13"),
        request: &[bits("options", PAGE_OR_BLOCK)],
        replies: &[
            reply(
                When::FlaggedItem,
                &[
                    bits("errors", TAG_ERRORS),
                    part("iteration", Kind::Number),
                    ID,
                    CONFIG_1,
                    part("data", Kind::Rest(0, 16, 1)),
                ],
            ),
            COLLISIONS,
        ],
        failures: &[NO_TAG],
        effect: Effect::ReadEveryTag,
        ..PLAIN
    },
    Command {
        name: "get_dsp_version",
        opcode: 0x76,
        summary: "Read the version of the signal processor's firmware.",
        rmxx1: Some("3.7.50"),
        replies: &[success(&[part("version", Kind::WideText(16))])],
        ..PLAIN
    },
    Command {
        name: "get_dsp_version",
        opcode: 0x76,
        summary: "Read the version of the signal processor's firmware.",
        vegas: Some("3.3.25"),
        replies: &[success(&[part("version", Kind::Text(8))])],
        ..PLAIN
    },
    Command {
        name: "read_abic_page",
        opcode: 0x78,
        summary: "Read a page of the analog front end.",
        ..UNDOCUMENTED
    },
    Command {
        name: "abic_command",
        opcode: 0x58,
        summary: "Pass a command to the analog front end.",
        ..UNDOCUMENTED
    },
    Command {
        name: "key_init_mode",
        opcode: 0x4B,
        summary: "Enter KeyInit mode, in which the checksum is a sum and no tag is read.",
        rmxx1: Some("3.7.51"),
        vegas: Some("3.5.1"),
        request: &[part("password", Kind::Secret)],
        failures: &[WRONG_OLD_DATA],
        effect: Effect::EnterKeyInit,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "ki_reset",
        opcode: 0x52,
        mode: Mode::KeyInit,
        summary: "Leave KeyInit mode.",
        rmxx1: Some("3.8.1"),
        vegas: Some("3.5.1"),
        effect: Effect::LeaveKeyInit,
        ..PLAIN
    },
    Command {
        name: "ki_write_ser_num",
        opcode: 0x73,
        mode: Mode::KeyInit,
        summary: "Store the reader's serial number.",
        rmxx1: Some("3.8.2"),
        request: &[READER_SERIAL],
        failures: &[WRITE_PROTECTED],
        effect: Effect::GuardedWrite,
        risk: Risk::Write,
        ..PLAIN
    },
    Command {
        name: "ki_read_ee_data",
        opcode: 0x58,
        mode: Mode::KeyInit,
        summary: "Read the KeyInit password, or a HITAG 1 key or logdata.",
        rmxx1: Some("3.8.3"),
        vegas: Some("3.5.2"),
        request: &[ITEM_1],
        replies: &[success(&[SECRET])],
        failures: &[READ_PROTECTED],
        ..PLAIN
    },
    Command {
        name: "ki_write_ee_data",
        opcode: 0x59,
        mode: Mode::KeyInit,
        summary: "Change the KeyInit password, or a HITAG 1 key or logdata.",
        rmxx1: Some("3.8.4"),
        vegas: Some("3.5.3"),
        request: &[ITEM_1, OLD_SECRET, SECRET],
        failures: &[WRONG_OLD_DATA, WRITE_PROTECTED],
        effect: Effect::GuardedWrite,
        risk: Risk::Irreversible,
        ..PLAIN
    },
    Command {
        name: "ki_read_control",
        opcode: 0x43,
        mode: Mode::KeyInit,
        summary: "Read which HITAG 1 secrets may be read and written.",
        rmxx1: Some("3.8.5"),
        vegas: Some("3.5.4"),
        replies: &[success(CONTROL_1)],
        ..PLAIN
    },
    Command {
        name: "ki_write_control",
        opcode: 0x63,
        mode: Mode::KeyInit,
        summary: "Forbid reading or writing HITAG 1 secrets; a cleared bit stays cleared.",
        rmxx1: Some("3.8.6"),
        vegas: Some("3.5.5"),
        request: CONTROL_1,
        risk: Risk::Irreversible,
        ..PLAIN
    },
    Command {
        name: "ki_read_secret2",
        opcode: 0x56,
        mode: Mode::KeyInit,
        summary: "Read a HITAG 2 key or password.",
        rmxx1: Some("3.8.7"),
        request: &[ITEM_2],
        replies: &[success(&[SECRET])],
        failures: &[READ_PROTECTED],
        ..PLAIN
    },
    Command {
        name: "ki_write_secret2",
        opcode: 0x57,
        mode: Mode::KeyInit,
        summary: "Change a HITAG 2 key or password.",
        rmxx1: Some("3.8.8"),
        request: &[ITEM_2, OLD_SECRET, SECRET],
        failures: &[WRONG_OLD_DATA, WRITE_PROTECTED],
        effect: Effect::GuardedWrite,
        risk: Risk::Irreversible,
        ..PLAIN
    },
    Command {
        name: "ki_read_control2",
        opcode: 0x90,
        mode: Mode::KeyInit,
        summary: "Read which HITAG 2 secrets may be read and written.",
        rmxx1: Some("3.8.9"),
        replies: &[success(CONTROL_2)],
        ..PLAIN
    },
    Command {
        name: "ki_write_control2",
        opcode: 0x91,
        mode: Mode::KeyInit,
        summary: "Forbid reading or writing HITAG 2 secrets; a cleared bit stays cleared.",
        rmxx1: Some("3.8.10"),
        request: CONTROL_2,
        failures: &[WRITE_PROTECTED],
        effect: Effect::GuardedWrite,
        risk: Risk::Irreversible,
        ..PLAIN
    },
    Command {
        name: "ki_read_control_s",
        opcode: 0x92,
        mode: Mode::KeyInit,
        summary: "Read the control byte for HITAG S secrets.",
        ..UNDOCUMENTED
    },
    Command {
        name: "ki_write_control_s",
        opcode: 0x93,
        mode: Mode::KeyInit,
        summary: "Write the control byte for HITAG S secrets.",
        risk: Risk::Irreversible,
        ..UNDOCUMENTED
    },
];
