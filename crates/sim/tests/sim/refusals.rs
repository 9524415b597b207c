//! What the manuals say that a reader refuses or keeps, so that a host's mistake shows.

use crate::bench::Bench;

const TWO_TAGS: &str = "tag = [{ id = 'hitag1:12345678' }, { id = 'hitag1:0A0B0C0D' }]";

#[test]
fn a_selection_needs_the_serial_that_was_just_found() {
    Bench::new(TWO_TAGS).play(
        "53 78563412 -> FD  # 3.7.4: no get_snr came first
        47 -> 00 78563412 01
        53 0D0C0B0A -> FD  # the other tag
        53 78563412 -> 00 FF370000
        68 -> 00
        53 78563412 -> FD  # the field reset has undone the get_snr
        53 -> FD
        7A 0D0C0B0A -> 00 FF370000  # 3.7.5: the direct selection needs none",
    );
}

#[test]
fn vegas_needs_a_second_get_snr_after_a_selection() {
    Bench::with_tag("vegas", "hitag1:12345678").play(
        "47 -> 00 78563412 00
        47 -> 00 78563412 00
        53 78563412 -> 00 FF370000
        47 -> FD
        47 -> 00 78563412 00",
    );
}

#[test]
fn reading_a_page_of_all_tags_leaves_them_awake() {
    Bench::new(TWO_TAGS).play(
        "98 00 20 -> 00 00000000, 00 00000000, 00
        47 -> 00 78563412 01",
    );
}

#[test]
fn a_tiris_tag_keeps_a_wrong_crc() {
    Bench::with_tag("scotty", "tiris-rw:0000000000000001").talk(
        "xw 0x80001F0010210DB6 0x1234 -> .
        xo -> + 80001F0010210DB6 1234
        xr -> -4
        xk 0x80001F0010210DB6 -> .
        xo -> + 80001F0010210DB6 6BC5
        xr -> + 80001F0010210DB6",
    );
}

#[test]
fn a_multipage_tag_is_read_unchecked_and_with_no_preparation() {
    let tag = "{ id = 'tiris:80001F0010210DB6', multipage = true }";
    Bench::new(&format!("protocol = 'scotty'\ntag = [{tag}]")).talk(
        "xr -> -3
        xo -> + 80001F0010210DB6 6BC5
        l0 -> .
        xmr -> + m 80001F0010210DB6 6BC5 + 04",
    );
}

#[test]
fn a_new_titan_tag_sends_its_serial_number() {
    Bench::with_tag("scotty", "em4x50:C0FFEE42").talk("to 0 -> + C0FFEE42");
}
