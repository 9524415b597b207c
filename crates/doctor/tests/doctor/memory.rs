//! The memory map and the locks of tags that share their commands.

use tagwire_core::Protocol;
use tagwire_doctor::Cause;

use crate::support::*;

#[test]
fn a_hitag_s_and_a_hitag_1_each_have_their_own_locks_and_secret_pages() {
    for (config, chip, is_locked, page_4) in [
        ([0xCA, 0x00, 0, 0xAA], Protocol::HitagS, false, Some([7; 4])),
        ([0xCA, 0x01, 0, 0xAA], Protocol::HitagS, false, Some([7; 4])),
        ([0xCA, 0x02, 0, 0xAA], Protocol::HitagS, true, Some([7; 4])),
        ([0xFF, 0x37, 0, 0], Protocol::Hitag1, false, None),
        ([0xFF, 0x27, 0, 0], Protocol::Hitag1, true, None),
    ] {
        let report = report_on(&[
            poll(Some(0x1234_5678)),
            ask(0x53, &[0x78, 0x56, 0x34, 0x12], 0, &config),
            ask(0x50, &[0, 4], 0, &[7; 4]),
        ]);
        let mut causes = report.diagnoses.iter().map(|it| it.cause);
        let reports_lock = causes.any(|cause| cause == Cause::IrreversibleWrite);
        let memory = &report.memories[0];
        assert_eq!(
            (memory.family, reports_lock, memory.pages[0].data),
            (chip, is_locked, page_4),
            "{config:02X?}"
        );
    }
}
