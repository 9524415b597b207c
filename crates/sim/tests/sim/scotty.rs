//! A Scotty reader, in the words of its manual.

use crate::bench::Bench;

fn with(id: &str) -> Bench {
    Bench::with_tag("scotty", id)
}

fn typed(bench: &mut Bench, keys: &str) -> String {
    String::from_utf8(bench.raw(keys.as_bytes())).unwrap()
}

#[test]
fn it_starts_in_human_mode_and_keeps_the_mode_it_is_put_in() {
    let mut bench = with("em4100:0400193CBE");
    for (keys, shown) in [
        ("st 5\r", "st 5\r5\r>"),
        ("l1\r", "l1\r>"),
        ("st", "st"),
        ("@l1\r", ".\r"),
        ("lx\r\n", "1\r"),
        ("st\x1b", ">"),
        ("ru\r", "ru\r+ 0400193CBE\r>"),
        ("@boot\r", ".\r>"),
        ("lx\r", "lx\r1\r>"),
    ] {
        assert_eq!(typed(&mut bench, keys), shown, "{keys:?}");
    }
}

#[test]
fn numbers_have_four_bases_and_bad_lines_have_error_numbers() {
    with("em4100:0400193CBE").talk(
        "st 37 -> 37
        st 0X25 -> 37
        st 045 -> 37
        st 0b0100101 -> 37
        st -> Error: 6
        st 0xG -> Error: 21
        st x -> Error: 6
        lx 1 -> Error: 9
        RU -> Error: 54
        se -> 54
        sfw 26 -> .
        sfr -> 1A
        hpwg 0x10 -> .
        hprg -> 16
        hpD -> .
        hprg -> 0
        l0 -> .
        ru -> -1
        l1 -> .
        ru -> + 0400193CBE
        rt -> -1",
    );
}

#[test]
fn hitag_tags_must_be_selected_and_keep_what_is_written() {
    with("hitag1:12345678").talk(
        "hr 32 -> -1
        hv -> 12345678
        hS -> + FF370000
        hW 34 1 2 -> +
        hR 33 -> + 00000000 00000001 00000002
        hs 0x11111111 -> -1
        hc -> + 12345678
        hr 35 -> + 00000002
        hR 34 -> + 00000001 00000002
        hW 38 -> +                         # from the variables that hR filled
        hR 38 -> + 00000001 00000002",
    );
    with("hitag2:BC3B8810").talk(
        "h2s -> + BC3B8810
        h2r 4 -> -1
        h2ap 1 0 -> -2
        h2y -> + BC3B8810 06AA4854
        h2w 1 0x0BADCAFE -> +
        h2i 4 -> + FFFFFFFF
        h2h -> +
        h2r 4 -> -1
        h2y -> -2
        h2ap 0x0BADCAFE 0 -> + BC3B8810 06AA4854",
    );
}

#[test]
fn passwords_and_locks_guard_the_other_families() {
    with("em4305:55555555").talk(
        "vr 5 -> -2
        vl 1 -> -2
        vl 0 -> +
        vr 1 -> + 55555555
        vw 5 7 -> +
        vk 0x20 -> +
        vw 5 8 -> -2
        vr 5 -> + 00000007",
    );
    with("em4x50:66666666").talk(
        "tr 32 -> + 66666666
        tw 1 0 -> -3
        ts 0 9 -> +
        t0 -> +
        tl 0 -> -3
        tl 9 -> +
        tw 1 0x03030000 -> +
        tw 3 1 -> -3
        tw 4 1 -> +",
    );
    with("t55xx:E015000012345678").talk(
        "q2 -> + E015000012345678
        ql 1 5 -> +
        qw 1 6 -> +                        # a Q5 tag never says that it refused
        qr 1 -> + 00000005",
    );
}

#[test]
fn a_formatted_tag_answers_only_to_its_key() {
    with("hitag-s:33333333").talk(
        "kf 0 0 -> -7
        ks 10 1 2 3 -> -1
        ks 0 1 2 3 -> +
        ks 0 1 2 3 -> -5
        kv 0 1 2 4 -> -6
        ks 1 4 5 6 -> +
        kf 1 1 -> +
        ka 0 -> -10
        ka 10 -> + 33333333
        kx -> 1
        kw 1 0 1 2 3 4 -> -2
        kw 1 2 1 2 3 4 -> +
        kl 1 0x20 -> +
        kw 1 2 0 0 0 0 -> -61
        kl 1 0 -> -9
        kr 1 2 -> + 00000001 00000002 00000003 00000004
        kf 0 0 -> -8",
    );
}

#[test]
fn a_tiris_loop_runs_until_a_character_comes() {
    let mut bench = with("tiris:0000000005B29C11");
    bench.talk("xk 0x1122334455667788 -> .\nxr -> + 1122334455667788");
    let lines = typed(&mut bench, "@xl\r");
    assert_eq!(lines.matches("1122334455667788\r").count(), 4);
    typed(&mut bench, "@");
    assert_eq!(bench.wait(5000), [0_u8; 0]);
}
