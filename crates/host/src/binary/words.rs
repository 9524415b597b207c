//! The bit fields and choices of single bytes.

use tagwire_core::layout::{BitField, Reading};

pub(super) type Choices = &'static [(u8, &'static str)];

/// The rate that each value of `set_baudrate`'s byte asks for.
pub const BAUD_RATES: [u32; 7] = [4800, 9600, 14400, 19200, 38400, 57600, 115_200];

/// The HITAG 1 secrets that a reader holds, by item number.
pub const SECRET_ITEMS_HITAG1: &[(u8, &str)] = &[
    (0, "keyinit_password"),
    (1, "key_a"),
    (2, "key_b"),
    (3, "logdata_0a"),
    (4, "logdata_0b"),
    (5, "logdata_1a"),
    (6, "logdata_1b"),
];

/// The HITAG 2 secrets that a reader holds, by item number.
pub const SECRET_ITEMS_HITAG2: &[(u8, &str)] = &[
    (0, "key_low"),
    (1, "key_high"),
    (2, "tag_password"),
    (3, "reader_password"),
];

pub(super) const KEY_SETS: Choices = &[(0, "a"), (1, "b")];
pub(super) const SECURITY: Choices = &[(0, "password"), (1, "crypto")];
pub(super) const RANGES: Choices = &[(0, "proximity"), (1, "long_range")];
pub(super) const POWER: Choices = &[(0, "standby"), (1, "active")];
pub(super) const PORT_OPERATIONS: Choices = &[(0, "set"), (1, "and"), (2, "or"), (3, "xor")];

pub(super) const KEYBOARD_POLLS: Choices = &[
    (0x00, "none"),
    (0x80, "hitag1_standard"),
    (0x81, "hitag2_crypto"),
    (0x82, "hitag2_password"),
    (0x83, "hitag1_advanced"),
];

/// The manual gives 80 for both HITAG S replies too; their poll bits are likelier.
pub(super) const POLLED_TYPES: Choices = &[
    (0x01, "hitag1_standard"),
    (0x02, "miro"),
    (0x04, "hitag_s_crypto"),
    (0x08, "hitag2_password"),
    (0x10, "hitag2_crypto"),
    (0x20, "hitag_s_advanced"),
    (0x40, "public_b"),
    (0x80, "hitag1_advanced"),
];

pub(super) const POLL: &[BitField] = &[
    BitField::set("poll_hitag1_advanced", 7),
    BitField::set("poll_public_b", 6),
    BitField::set("poll_hitag_s_advanced", 5),
    BitField::set("poll_hitag2_crypto", 4),
    BitField::set("poll_hitag2_password", 3),
    BitField::set("poll_hitag_s_crypto", 2),
    BitField::set("poll_miro", 1),
    BitField::set("poll_hitag1_standard", 0),
];

const FIELD_RESET: BitField = BitField::set("field_reset", 0);
const ADVANCED: BitField = BitField::set("advanced", 2);
pub(super) const HITAG_S_SELECT: &[BitField] = &[ADVANCED, FIELD_RESET];
pub(super) const HITAG_S_INVENTORY: &[BitField] =
    &[BitField::set("hitag_s_only", 4), ADVANCED, FIELD_RESET];

pub(super) const READ_ALL: &[BitField] = &[
    BitField::set("crypto", 1),
    BitField::new("key_set", 0x01, Reading::Choice(&["a", "b"])),
];

pub(super) const PAGE_OR_BLOCK: &[BitField] = &[
    BitField::set("block", 7),
    BitField::new("page", 0x7F, Reading::Number),
];

pub(super) const TAG_ERRORS: &[BitField] = &[
    BitField::set("halt_failed", 2),
    BitField::set("data_failed", 1),
    BitField::set("select_failed", 0),
];

const INPUT_1: BitField = BitField::set("input_1", 0);
const INPUT_2: BitField = BitField::set("input_2", 1);
pub(super) const INPUTS: &[BitField] = &[INPUT_2, INPUT_1];
pub(super) const KEYBOARD_INFO: &[BitField] = &[
    BitField::set("has_tag", 7),
    BitField::set("has_keys", 6),
    INPUT_2,
    INPUT_1,
];

pub(super) const OUTPUTS: &[BitField] = &[
    BitField::set("output_4", 3),
    BitField::set("output_3", 2),
    BitField::set("output_2", 1),
    BitField::set("output_1", 0),
];

/// A Vegas reader has one of each, behind an inverting driver.
pub(super) const VEGAS_INPUT: &[BitField] = &[INPUT_1, BitField::clear("input_1_high", 0)];
pub(super) const VEGAS_OUTPUT: &[BitField] = &[
    BitField::set("output_1", 0),
    BitField::clear("output_1_high", 0),
];

pub(super) const PINS: &[BitField] = &[
    BitField::set("pin_7", 7),
    BitField::set("pin_6", 6),
    BitField::set("pin_5", 5),
    BitField::set("pin_4", 4),
    BitField::set("pin_3", 3),
    BitField::set("pin_2", 2),
    BitField::set("pin_1", 1),
    BitField::set("pin_0", 0),
];

pub(super) const PIN_DIRECTIONS: &[BitField] = &[
    BitField::set("pin_7_is_output", 7),
    BitField::set("pin_6_is_output", 6),
    BitField::set("pin_5_is_output", 5),
    BitField::set("pin_4_is_output", 4),
    BitField::set("pin_3_is_output", 3),
    BitField::set("pin_2_is_output", 2),
    BitField::set("pin_1_is_output", 1),
    BitField::set("pin_0_is_output", 0),
];

const DELAY: BitField = BitField::new("bit_clock_delay", 0xF0, Reading::Number);
pub(super) const BIT_CLOCK: &[BitField] = &[DELAY];
pub(super) const BIT_CLOCK_AND_FFT: &[BitField] = &[DELAY, BitField::clear("start_fft", 3)];

/// Bits 5 to 1 follow the manual's figure and item numbers, not its table.
pub(super) const CONTROL_RW: &[BitField] = &[
    BitField::set("logdata_1b_readable", 6),
    BitField::set("logdata_1a_readable", 5),
    BitField::set("logdata_0b_readable", 4),
    BitField::set("logdata_0a_readable", 3),
    BitField::set("key_b_readable", 2),
    BitField::set("key_a_readable", 1),
    BitField::set("keyinit_password_readable", 0),
];

pub(super) const CONTROL_WO: &[BitField] = &[
    BitField::set("logdata_1b_writable", 6),
    BitField::set("logdata_1a_writable", 5),
    BitField::set("logdata_0b_writable", 4),
    BitField::set("logdata_0a_writable", 3),
    BitField::set("key_b_writable", 2),
    BitField::set("key_a_writable", 1),
    BitField::set("keyinit_password_writable", 0),
];

pub(super) const CONTROL_LT: &[BitField] = &[
    BitField::set("key_readable", 7),
    BitField::set("key_writable", 6),
    BitField::set("tag_password_readable", 5),
    BitField::set("tag_password_writable", 4),
    BitField::set("reader_password_readable", 3),
    BitField::set("reader_password_writable", 2),
    BitField::clear("checks_tag_password", 1),
    BitField::set("control_lt_writable", 0),
];
