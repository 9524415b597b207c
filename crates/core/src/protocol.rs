//! The protocols of both links.

named_enum! {
    /// A reader's serial protocol, or a tag family.
    Protocol {
        /// HT RMxx1 and HT CM401 readers.
        Rmxx1 = "rmxx1",
        /// Vegas readers.
        Vegas = "vegas",
        /// Scotty readers.
        Scotty = "scotty",
        /// RDM630 modules.
        Rdm630 = "rdm630",
        /// Serial bytes of no protocol that tagwire knows.
        Unknown = "unknown",
        /// HITAG 2 tags.
        Hitag2 = "hitag2",
        /// HITAG 1 tags.
        Hitag1 = "hitag1",
        /// HITAG S tags.
        HitagS = "hitag-s",
        /// EM4100 and EM4102 tags.
        Em4100 = "em4100",
        /// ISO 11784/11785 full-duplex tags.
        FdxB = "fdx-b",
        /// TIRIS and ISO half-duplex tags.
        Tiris = "tiris",
        /// Trovan tags.
        Trovan = "trovan",
        /// EM4x50 (Titan) tags.
        Em4x50 = "em4x50",
        /// EM4305 tags.
        Em4305 = "em4305",
        /// T55xx and Q5 tags.
        T55xx = "t55xx",
        /// PCF793x (PIT) tags.
        Pcf793x = "pcf793x",
        /// A clean bitstream of no known family.
        Raw = "raw",
    }
}

impl Protocol {
    /// Whether this is spoken between reader and tag, and not on the serial line.
    pub fn is_air(self) -> bool {
        use Protocol::{Rdm630, Rmxx1, Scotty, Unknown, Vegas};
        !matches!(self, Rmxx1 | Vegas | Scotty | Rdm630 | Unknown)
    }
}
