//! rmxx1 and Vegas readers, in the bytes of their manuals.

use std::time::Duration;

use tagwire_core::Time;

use crate::bench::{Bench, bytes};

const SELECT: &str = "47 -> 00 78563412 00\n53 78563412 -> 00 FF370000";

fn hitag1() -> Bench {
    Bench::with_tag("rmxx1", "hitag1:12345678")
}

fn hitag2() -> Bench {
    Bench::with_tag("rmxx1", "hitag2:BC3B8810")
}

fn enter_keyinit(bench: &mut Bench) {
    bench.play("4B 00000000 -> 00");
    bench.sums = true;
}

#[test]
fn a_hitag1_tag_is_selected_written_halted_and_woken() {
    let mut bench = hitag1();
    assert_eq!(bench.raw(&[2, 0x47, 0x45]), bytes("07 00 78563412 00 0F"));
    bench.play(
        "50 00 20 -> FD                   # not selected
        53 11111111 -> FD
        53 -> 00
        50 00 00 -> 00 78563412
        70 00 00 01020304 -> FD           # the serial number is fixed
        62 00 22 0102030405060708 -> 00
        42 00 21 -> 00 00000000 01020304 05060708
        62 00 22 01020304 -> FF           # short of the block's end
        42 00 00 -> FD                    # blocks 0 and 1 have only pages
        50 00 40 -> FD
        48 -> 00
        47 -> FD
        48 -> F8
        68 -> 00
        7A 78563412 -> 00 FF370000
        50 00 23 -> 00 05060708",
    );
}

#[test]
fn the_secret_area_needs_mutual_authentication_with_equal_keys() {
    let mut bench = hitag1();
    bench.play(SELECT);
    bench.play(
        "50 01 08 -> F7
        50 00 08 -> FD
        61 00 -> 00                       # which opens nothing, and ends the selection
        50 00 20 -> FD
        53 -> 00
        41 00 -> 00
        70 01 08 CAFE0001 -> 00
        50 01 08 -> 00 CAFE0001
        50 01 02 -> FD                    # keys are write-only
        70 01 02 11223344 -> 00
        50 00 20 -> 00 00000000           # a plain command ends crypto access
        50 01 08 -> F7
        41 00 -> F9
        41 01 -> 00",
    );
    enter_keyinit(&mut bench);
    bench.play("59 01 00000000 44332211 -> 00\n52 -> 00");
    bench.sums = false;
    bench.play("41 00 -> 00\n70 01 02 44332211 -> 00\n41 00 -> 00");
}

#[test]
fn the_hitag1_configuration_guards_blocks_and_locks_for_good() {
    let mut bench = hitag1();
    bench.play(SELECT);
    bench.play(
        "70 00 01 F7D70000 -> 00
        50 00 01 -> 00 F7370000           # the top three bits never change
        70 00 10 01020304 -> FD           # block 4 is read-only
        70 00 14 01020304 -> 00
        70 00 01 FF260000 -> 00
        50 00 14 -> FD                    # blocks 4 to 7 are secret
        70 00 01 FF370000 -> FD
        68 -> 00
        7A 78563412 -> 00 FF260000",
    );
}

#[test]
fn several_tags_are_found_one_by_one_at_long_range_only() {
    let tags = "tag = [{ id = 'hitag1:11111111' }, { id = 'hitag-s:22222222' }]\n";
    Bench::new(tags).play(
        "79 -> 00 11111111 01
        47 -> 00 22222222 00
        79 11 -> 00 22222222 00           # a field reset, and only HITAG S
        47 -> 00 11111111 00",
    );
    Bench::new(&format!("{tags}reader = [{{ proximity = true }}]")).play("47 -> 00 11111111 00");
}

#[test]
fn a_hitag2_tag_has_the_factory_pages_and_one_time_lock_bits() {
    hitag2().play(
        "82 00 -> FD
        80 01 -> F9
        80 00 -> 00 10883BBC 06
        82 00 -> 00 10883BBC
        82 01 -> 00 4D494B52
        82 02 -> 00 00004F4E
        82 03 -> 00 06AA4854
        84 04 0F0000FF -> 00
        83 04 -> 00 F0FFFF00
        84 03 A6AA4854 -> 00
        84 04 00000000 -> FD
        82 01 -> FD
        84 03 06AA4854 -> 00
        82 03 -> 00 86AA4854              # bit 7 stays
        84 03 46AA4854 -> 00
        84 03 06000000 -> FD
        81 -> 00
        80 00 -> FD
        68 -> 00
        80 00 -> 00 10883BBC C6",
    );
}

#[test]
fn a_hitag2_login_compares_the_readers_secrets_with_the_tags() {
    let mut bench = hitag2();
    bench.play("80 00 -> 00 10883BBC 06\n84 03 06010203 -> 00\n84 01 0BADCAFE -> 00\n80 00 -> FB");
    enter_keyinit(&mut bench);
    bench.play("57 03 524B494D FECAAD0B -> 00\n52 -> 00");
    bench.sums = false;
    bench.play("80 00 -> 00 10883BBC 06");
    enter_keyinit(&mut bench);
    bench.play("91 FD -> 00\n52 -> 00");
    bench.sums = false;
    bench.play("80 00 -> FA");
}

#[test]
fn a_hitag2_tag_in_public_mode_a_passes_for_an_em4100() {
    hitag2().play(
        "80 00 -> 00 10883BBC 06
        84 04 FF812000 -> 00
        84 05 E46C5FAE -> 00              # a wrong column parity
        84 03 02AA4854 -> 00
        80 00 -> FD
        4D ->
        A6 -> 00
        80 00 4D -> 00 10883BBC 02
        84 05 E46C5FAC -> 00
        4D -> 00 0400193CBE",
    );
}

#[test]
fn keyinit_mode_has_its_own_checksum_and_three_ways_out() {
    let mut bench = Bench::new("reader = [{ secrets = { keyinit_password = '11223344' } }]");
    assert_eq!(bench.raw(&bytes("02 52 54")), bytes("02 FF FD"));
    bench.play("4B 11223344 -> F5\n4B 44332211 -> 00");
    assert_eq!(bench.raw(&bytes("02 47 45")), bytes("02 FF 01"));
    assert_eq!(bench.raw(&bytes("02 52 54")), bytes("02 00 02"));
    for failing in [
        "59 01 01000000 02000000 -> F5",
        "73 3030303030303030303030 -> F4",
    ] {
        bench.play("47 -> FD\n4B 44332211 -> 00");
        bench.sums = true;
        bench.play(failing);
        bench.sums = false;
    }
    bench.play("47 -> FD");
}

#[test]
fn a_cleared_control_bit_never_comes_back() {
    let mut bench = Bench::new("");
    enter_keyinit(&mut bench);
    bench.play(
        "43 -> 00 7F FF
        90 -> 00 FF
        56 00 -> 00 524B494D
        63 7D FF -> 00
        63 FF FF -> 00
        43 -> 00 7D FF
        58 01 -> F3                       # which does not end the mode
        58 02 -> 00 00000000
        59 01 00000000 01000000 -> 00
        63 FF FB -> 00
        58 02 -> F3
        91 7E -> 00
        56 01 -> F3
        91 00 -> F4",
    );
}

#[test]
fn the_eeprom_ends_at_address_84_and_survives_a_reset() {
    Bench::new("").play(
        "65 53 03 010203 -> 00
        52 -> 00
        45 52 10 -> 00 00 01 02
        45 55 01 -> FF
        45 00 11 -> FF
        66 -> 00 90
        46 38 -> 00
        66 -> 00 30
        63 0F -> 00
        69 -> 00 F0",
    );
}

#[test]
fn standby_and_the_fft_put_tags_out_of_reach() {
    let mut bench = hitag1();
    bench.play("44 00 -> 00\n47 -> FD\n44 01 -> 00\n47 -> 00 78563412 00");
    bench.simulator.receive(bench.now, &bench.frame("46"));
    assert_eq!(bench.wait(20), bench.frame("00"));
    bench.play("47 -> FD\n47 -> 00 78563412 00");
}

#[test]
fn permanent_reading_waits_for_a_tag_and_answers_once() {
    let mut bench = Bench::new("tag = [{ id = 'em4100:0400193CBE', from = 3 }]");
    bench.play("4D ->\nA6 -> 00\n6C 0A ->");
    assert_eq!(bench.wait(1400), [0_u8; 0]);
    assert_eq!(bench.wait(60_000), bench.frame("00 02 0400193CBE"));
    bench.play("90 80 -> 00");
    hitag2().play("90 82 -> 80 10883BBC\n6C 08 -> 00 08 10883BBC 06");
}

#[test]
fn a_tag_that_leaves_forgets_its_halt_and_keeps_its_memory() {
    let mut bench = Bench::new("tag = [{ id = 'hitag1:12345678', until = 3, every = 10 }]");
    bench.play(SELECT);
    bench.play("70 00 20 01020304 -> 00\n48 -> 00\n47 -> FD");
    bench.wait(8000);
    bench.play(SELECT);
    bench.play("50 00 20 -> 00 01020304");
    bench.wait(2000);
    bench.play("50 00 20 -> FD");
}

#[test]
fn a_bad_frame_gets_a_serial_error_and_the_next_is_served() {
    let mut bench = Bench::new("");
    for bad in ["02 47 00", "02 21 23", "03 47 00 44", "05 47", "00"] {
        assert_eq!(bench.raw(&bytes(bad)), bytes("02 FF FD"), "{bad}");
        bench.play("47 -> FD");
    }
    bench.simulator.receive(bench.now, &[0x02]);
    assert_eq!(bench.wait(140), [0_u8; 0]);
    assert_eq!(bench.raw(&[0x47, 0x45]), bytes("02 FD FF"));
}

#[test]
fn on_a_bus_only_the_addressed_reader_answers() {
    let mut bench = Bench::new(
        "reader = [{ node = 1 }, { node = 2, serial = '00000000002' }]
        tag = [{ id = 'hitag1:12345678', node = 2 }]",
    );
    assert_eq!(bench.raw(&bytes("83 47 01 C5")), bytes("83 FD 01 7F"));
    let found = bytes("88 00 78563412 00 02 82");
    assert_eq!(bench.raw(&bytes("83 47 02 C6")), found);
    for ignored in ["02 47 45", "83 47 03 C7", "83 47 02 00"] {
        assert_eq!(bench.raw(&bytes(ignored)), [0_u8; 0], "{ignored}");
    }
    let readdress = bench.frame("91 3030303030303030303032 03");
    assert_eq!(bench.raw(&readdress), bytes("83 00 02 81"));
    assert_eq!(bench.raw(&bytes("83 47 02 C6")), [0_u8; 0]);
    assert_eq!(bench.raw(&bytes("83 47 03 C7"))[..6], found[..6]);
}

#[test]
fn bytes_are_paced_at_the_rate_which_changes_after_its_reply() {
    let gaps = |bench: &mut Bench, request: &str| {
        bench.simulator.receive(bench.now, &bench.frame(request));
        let mut times: Vec<Time> = Vec::new();
        while let Some(due) = bench.simulator.deadline() {
            assert_eq!(bench.simulator.transmit(due).len(), 1);
            times.push(due);
            bench.now = due;
        }
        let gaps = times.windows(2).map(|pair| pair[1].since(pair[0]));
        gaps.collect::<Vec<_>>()
    };
    let mut bench = Bench::new("");
    bench.play("A7 00 -> FF\nA7 07 -> FF");
    let ten_bits = Duration::from_secs(10);
    assert_eq!(gaps(&mut bench, "A7 05"), [ten_bits / 9600; 2]);
    assert_eq!(bench.simulator.baud(), 57600);
    assert_eq!(gaps(&mut bench, "56"), [ten_bits / 57600; 29]);
}

#[test]
fn a_vegas_reader_lists_tags_and_lacks_the_rest() {
    let mut bench = Bench::new(
        "protocol = 'vegas'
        tag = [{ id = 'hitag1:12345678', pages = { 32 = 'CAFE0001' } }, { id = 'hitag1:22222222' },
            { id = 'hitag-s:33333333' }]",
    );
    bench.play(
        "9B -> 00 78563412, 00 22222222, 00 0000
        9B -> FD 0000
        68 -> 00
        9C 20 -> 00 00 78563412 FF370000 CAFE0001, 00 01 22222222 FF370000 00000000, 00 0000
        68 -> 00
        98 00 20 -> 00 CAFE0001, 00 00000000, 00
        80 00 -> FF
        A7 05 -> FF
        A6 -> FF",
    );
}
