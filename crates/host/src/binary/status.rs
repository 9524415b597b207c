//! The status byte of a reply (rmxx1 manual 3.6, Vegas manual 3.3).

use tagwire_core::Status;

/// The statuses by name.
pub mod code {
    #![expect(missing_docs, reason = "STATUSES gives each in words")]
    pub const OK: i8 = 0;
    pub const SERIAL_ERROR: i8 = -1;
    pub const NO_TAG: i8 = -3;
    pub const TIMEOUT: i8 = -4;
    pub const WRONG_READER_PASSWORD: i8 = -5;
    pub const WRONG_TAG_PASSWORD: i8 = -6;
    pub const AUTHENTICATION_ERROR: i8 = -7;
    pub const ACKNOWLEDGEMENT_ERROR: i8 = -8;
    pub const CRYPTO_NOT_READY: i8 = -9;
    pub const EEPROM_ERROR: i8 = -10;
    pub const WRONG_OLD_DATA: i8 = -11;
    pub const WRITE_PROTECTED: i8 = -12;
    pub const READ_PROTECTED: i8 = -13;
    pub const PIT_OVERFLOW: i8 = -14;
    pub const CRC_ERROR: i8 = -15;
    pub const ANTICOLLISION_ERROR: i8 = -16;
    pub const SELECT_ERROR: i8 = -17;
    pub const HALT_ERROR: i8 = -18;
    pub const ANTENNA_OVERLOAD: i8 = -20;
}

/// Every status: its code, its name in the manual, and its meaning.
pub const STATUSES: &[(i8, &str, &str)] = &[
    (code::OK, "no error", "ok"),
    (
        code::SERIAL_ERROR,
        "SERIAL ERROR",
        "serial error: the reader rejected the frame",
    ),
    (code::NO_TAG, "NOTAG", "no tag"),
    (
        code::TIMEOUT,
        "TIMEOUT",
        "too little energy to write the tag",
    ),
    (
        code::WRONG_READER_PASSWORD,
        "INCORRECT PASSWORD RWD",
        "the tag refused the reader's password",
    ),
    (
        code::WRONG_TAG_PASSWORD,
        "INCORRECT PASSWORD TAG",
        "the reader refused the tag's password",
    ),
    (
        code::AUTHENTICATION_ERROR,
        "AUTHENTICATION ERROR",
        "authentication failed",
    ),
    (
        code::ACKNOWLEDGEMENT_ERROR,
        "ACKNOWLEDGEMENT ERROR",
        "no proper acknowledgement",
    ),
    (
        code::CRYPTO_NOT_READY,
        "CRYPTOBLOCK NOT INIT",
        "crypto access before authentication",
    ),
    (
        code::EEPROM_ERROR,
        "EEPROM ERROR",
        "the reader's EEPROM failed",
    ),
    (
        code::WRONG_OLD_DATA,
        "EEPROM WRONG OLD DATA",
        "wrong password or old value",
    ),
    (
        code::WRITE_PROTECTED,
        "EEPROM WRITE PROTECTED",
        "write-protected in the reader",
    ),
    (
        code::READ_PROTECTED,
        "EEPROM READ PROTECTED",
        "read-protected in the reader",
    ),
    (
        code::PIT_OVERFLOW,
        "PIT DATA OVERFLOW",
        "PIT data came faster than it was read",
    ),
    (code::CRC_ERROR, "CRC ERROR", "bad CRC from the tag"),
    (
        code::ANTICOLLISION_ERROR,
        "AC ERROR",
        "anticollision failed",
    ),
    (code::SELECT_ERROR, "SEL ERROR", "selecting the tag failed"),
    (code::HALT_ERROR, "HALT ERROR", "halting the tag failed"),
    (
        code::ANTENNA_OVERLOAD,
        "ANTENNA OVERLOAD",
        "antenna overload: broken or badly detuned",
    ),
];

pub(crate) const UNLISTED: &str = "a status that the manual does not list";

/// What the second byte of a reply says.
pub fn status(title: u8) -> Status {
    let listed = STATUSES.iter().find(|(code, ..)| *code == title as i8);
    Status {
        class: tagwire_core::StatusClass::Failed,
        code: (title as i8).into(),
        meaning: listed.map_or(UNLISTED, |(.., meaning)| meaning),
    }
}

/// Whether only the rmxx1 manual has this status.
pub fn is_rmxx1_only(title: u8) -> bool {
    matches!(title as i8, -6..=-5 | -18..=-14)
}
