//! Other tools' logs, in the layouts that the tools print.

use crate::support::{refusal, serial};

pub(crate) const SOCAT: &str = "\
2026/03/17 03:12:00 socat[7] N starting data transfer loop with FDs [5,5] and [7,7]
> 2026/03/17 03:12:00.000990000  length=3 from=0 to=2
 02 47 45                                         .GE
--
< 2026/03/17 03:12:01.000010000  length=4 from=0 to=3
 03 00 0a                                         ...
 61                                               a
--
< 2026/03/17 03:12:01.000020000  length=2 from=6 to=7
 61 62                                            ab
--
";

#[test]
fn socat_has_padded_microseconds_and_shows_gaps() {
    let read = serial(SOCAT);
    assert_eq!(
        read.lines(),
        [
            "0 > 024745",
            "0.02 < 03000A",
            "0.02 < 61",
            "0.03 < Lost(Some(2))",
            "0.03 < 6162"
        ]
    );
    assert_eq!(read.info.start_unix_nanos, Some(1_773_717_120_990_000_000));
    let true_nanoseconds = SOCAT.replace(".000990000", ".990010000");
    assert_eq!(serial(true_nanoseconds).lines()[1], "0.01 < 03000A");
}

#[test]
fn socat_with_the_reader_as_its_first_address_is_turned_round() {
    let read = serial(SOCAT.replace('>', "!").replace('<', ">").replace('!', "<"));
    assert_eq!(read.records, serial(SOCAT).records);
    assert!(
        read.warnings
            .iter()
            .any(|warning| warning.contains("taken as the reader"))
    );
}

#[test]
fn socat_without_hex_is_refused() {
    assert!(
        refusal("> 2026/03/17 03:12:00.990000  length=3 from=0 to=2\n.GE\n").contains("socat -x")
    );
}

pub(crate) const STRACE: &str = r#"40 23:59:59.000000 openat(AT_FDCWD, "/etc/gate.conf", O_RDONLY) = 3 <0.000010>
40 23:59:59.100000 read(3, "port = 1\n", 4096) = 9 <0.000010>
40 23:59:59.200000 openat(AT_FDCWD, "/dev/ttyUSB0", O_RDWR|O_NOCTTY) = 3 <0.000010>
40 23:59:59.300000 ioctl(3, SNDCTL_TMR_START or TCSETS, {c_iflag=, c_cflag=B9600|CS8, ...}) = 0 <0.000010>
42 23:59:59.400000 openat(AT_FDCWD, "/lib/libc.so.6", O_RDONLY) = 3 <0.000010>
42 23:59:59.400000 read(3, "\177ELF"..., 832) = 832 <0.000010>
41 23:59:59.500000 read(3,  <unfinished ...>
40 00:00:00.000000 writev(3, [{iov_base="\2", iov_len=1}, {iov_base="\x47E", iov_len=2}], 2) = 3 <0.000010>
40 00:00:00.010000 write(1, "asked = 1\n", 10) = 10 <0.000010>
41 00:00:00.020000 <... read resumed>"\7\0\"\\\0011"..., 64) = 8 <0.520000>
41 00:00:00.030000 read(3, 0x7ffc, 64)   = -1 EAGAIN (Resource temporarily unavailable) <0.000010>
40 00:00:00.040000 ioctl(3, TCSETS, {B19200 -opost -isig ...}) = 0 <0.000010>
41 00:00:00.050000 read(3, "\2"..., 64) = 3 <0.200000>
 | 00000  02 fd ff                                          ...              |
40 00:00:01.000000 +++ exited with 0 +++
"#;

#[test]
fn strace_follows_the_port_through_threads_and_children() {
    let read = serial(STRACE);
    let expected = [
        "1 > 024745",
        "1.02 < 0700225C0131",
        "1.02 < Lost(Some(2))",
        "1.04 ? Baud(19200)",
        "1.25 < 02FDFF",
    ];
    assert_eq!(read.lines(), expected);
    assert_eq!(read.info.baud, Some(9600));
    assert!(read.warnings[0].contains("-s 4096"));
}

#[test]
fn strace_that_was_attached_later_picks_the_descriptor_by_its_traffic() {
    let log = r#"strace: Process 40 attached
[pid    40]      0.000000 write(4, "GET / HTTP/1.1\r\n", 16) = 16
[pid    40]      0.100000 read(4, "HTTP/1.1 200 OK\r\n", 512) = 17
[pid    40]      0.100000 write(9, "\2GE", 3) = 3
[pid    40]      0.050000 read(9, "\2\375\377", 64) = 3
"#;
    assert_eq!(serial(log).lines(), ["0.2 > 024745", "0.25 < 02FDFF"]);
    assert!(refusal("write(1, \"hello\\n\", 6) = 6\n").contains("no traffic of a serial port"));
}

#[test]
fn strace_with_raw_flags_still_shows_the_port() {
    let log = r#"openat(-100, "/etc/gate.conf", 0x80000) = 4
read(4, "\2GE\2GE", 64) = 6
openat(-100, "/run/reader", 0x80902) = 3
write(3, "\2GE", 3) = 3
"#;
    assert_eq!(serial(log).lines(), ["> 024745"]);
}

pub(crate) const SPY: &str = "\
\x1b[37m000000.000 Q-RX reset_input_buffer
\x1b[31m000000.000 TX   0000  02 47 45                                          .GE
polling
\x1b[32m000000.021 RX   0000  00 01 02 03 04 05 06 07  08 09 0A 0B 0C 0D 41 42  ..............AB
000000.021 RX   0010  41 42                                             AB
000000.500 RX   <empty>
";

#[test]
fn pyserial_rows_end_before_their_text() {
    let expected = [
        "0 > 024745",
        "0.021 < 000102030405060708090A0B0C0D4142",
        "0.021 < 4142",
    ];
    assert_eq!(serial(SPY).lines(), expected);
}

pub(crate) const JPNEVULATOR: &str = "\
2026-03-17 03:12:00.000000: /dev/ttyS1
00000000\t02 FD FF      \t...
2026-03-17 03:12:00.250000: /dev/ttyS0
00000000\t02 47 45      \t.GE
";

#[test]
fn jpnevulator_finds_the_host_even_when_the_reader_speaks_first() {
    assert_eq!(serial(JPNEVULATOR).lines(), ["0 < 02FDFF", "0.25 > 024745"]);
    assert_eq!(
        serial("/dev/ttyS0\n02 47 45\n/dev/ttyS1\n02 FD FF").lines(),
        ["> 024745", "< 02FDFF"]
    );
    assert_eq!(
        serial("2026-03-17 03:12:00.5:\n02 47 45 02 FD FF\n").lines(),
        ["0 ? 02474502FDFF"]
    );
}

#[test]
fn jpnevulator_is_read_with_aliases_and_in_binary() {
    for log in [
        "pc\n02 47 45\ngate\n02 FD FF",
        "pc\n00000000\t02 47 45\t.GE\ngate\n00000000\t02 FD FF\t...",
        "/dev/ttyS0\n00000010 01000111 01000101\n/dev/ttyS1\n00000010 11111101 11111111",
    ] {
        let read = serial(log);
        assert_eq!(read.lines(), ["> 024745", "< 02FDFF"], "{log}");
        assert_eq!(read.warnings, [""; 0]);
    }
    let one_port = serial("00000000\t02 47 45\t.GE\n00000003\t02 FD FF\t...\n");
    assert_eq!(one_port.bytes(), b"\x02GE\x02\xFD\xFF");
}

pub(crate) const SALEAE: &str = r#"name,type,start_time,duration,"data","error"
"RX","data",0.1,0.001,0x02,
"RX","data",0.101,0.001,0xFD,"framing"
"TX","data",0.2,0.001,0x02,
"TX","data",0.201,0.001,0x47,
"#;

#[test]
fn saleae_exports_read_in_every_radix() {
    let expected = [
        "0.1 < 02",
        "0.101 < FramingError",
        "0.101 < FD",
        "0.2 > 02",
        "0.201 > 47",
    ];
    assert_eq!(serial(SALEAE).lines(), expected);
    let radixes = [
        ["0x02", "0x2C", "0x35", "0x0D", "0x20"],
        ["2", "44", "53", "13", "32"],
        ["'2'", "COMMA", "5", "\\r", "' '"],
        ["\\x02", "\",\"", "5 (0x35)", "0b 0000 1101", "\" \""],
    ];
    for values in radixes {
        let rows = values.map(|value| format!("0.5,{value},,\r\n")).concat();
        let read = serial(format!(
            "Time [s],Value,Parity Error,Framing Error\r\n{rows}"
        ));
        assert_eq!(
            (read.bytes(), read.lines()[0].as_str()),
            (b"\x02,5\r ".to_vec(), "0.5 ? 02")
        );
    }
}

#[test]
fn saleae_rows_of_other_buses_are_left_out_and_a_bare_space_is_kept() {
    let read = serial(
        r#"name,type,start_time,duration,"data","ack"
"EEPROM","start",-2.5e-05,2e-09,,
"EEPROM","data",0.05,0.001,0x55,true
"RX","data",0.1,0.001,+,
"RX","data",0.2,0.001, ,
"#,
    );
    assert_eq!(read.lines(), ["0.1 ? 2B", "0.2 ? 20"]);
    assert!(read.warnings[0].contains("EEPROM"), "{:?}", read.warnings);
}

#[test]
fn a_log_that_is_cut_in_a_line_says_so_and_makes_up_no_byte() {
    for (log, bytes) in [
        ("000000.000 TX   0000  02 47", &b"\x02G"[..]),
        ("write(3, \"\\2GE\", 3) = 3\nread(3, ", b"\x02GE"),
        ("00000000  02 47 45 02", b"\x02GE\x02"),
        ("2026-03-17 03:12:00.5:\n02 47 45\n20", b"\x02GE"),
        (
            "name,type,start_time,duration,data\nA,data,1,0,0x02\nA,data,2,0,0",
            b"\x02",
        ),
    ] {
        let read = serial(log);
        assert_eq!(read.bytes(), bytes, "{log}");
        assert!(read.warnings.concat().contains("cut short"), "{log}");
    }
}

#[test]
fn dumps_in_binary_or_long_words_are_read_and_those_in_octal_refused() {
    for dump in [
        "00000000: 00000010 01000111 01000101  .GE\n00000003: 00000010 11111101           ..\n",
        "0000000 02454702 000000fd\n0000005\n",
        "0000000    4702    0245    00fd\n0000005\n",
        "00000000: \x1b[1;31m02\x1b[0m47 4502 fd  .GE..\n",
    ] {
        assert_eq!(serial(dump).bytes(), b"\x02GE\x02\xFD", "{dump}");
    }
    let octal = "0000000 043402 001105 177775\n0000020 043402 001105 177775\n";
    assert!(refusal(octal).contains("a dump in octal"));
}

pub(crate) const HEXDUMP: &str = "\
$ hexdump -C line.bin
00000000  02 47 45 02 fd ff 02 47  45 02 fd ff 3e 20 7c 41  |.GE....GE...> |A|
*
00000020  61 62 63                                          |abc|
00000023
";

#[test]
fn every_dump_gives_the_same_bytes() {
    let dumps = [
        HEXDUMP,
        "00000000: 0247 4502 fdff 0247 4502 fdff 3e20 7c41  .GE....GE...> |A\n*\n00000020: 6162 63                                  abc\n",
        "00000000: 02454702 4702fffd fffd0245 417c203e  .GE....GE...> |A\n*\n00000020:   636261                             abc\n",
        "0000000 4702 0245 fffd 4702 0245 fffd 203e 417c\n0000010 4702 0245 fffd 4702 0245 fffd 203e 417c\n0000020 6261 0063\n0000023\n",
        "0000000 02 47 45 02 fd ff 02 47 45 02 fd ff 3e 20 7c 41\n0000020 02 47 45 02 fd ff 02 47 45 02 fd ff 3e 20 7c 41\n0000040 61 62 63\n0000043\n",
        "0000000 4702 0245 fffd 4702 0245 fffd 203e 417c\n*\n0000020 6261 0063\n0000023\n",
    ];
    let row = b"\x02GE\x02\xFD\xFF\x02GE\x02\xFD\xFF> |A";
    for dump in dumps {
        let read = serial(dump);
        assert_eq!(read.bytes(), [&row[..], row, b"abc"].concat(), "{dump}");
        assert_eq!((read.kind, read.records[0].time()), ("hex dump", None));
    }
}

pub(crate) const TERMINAL: &str = "=~=~=~ PuTTY log 2026.03.17 03:12:00 =~=~=~\r\n>rx\x08u\r\n+ 0400193CBE\r\n>@ru\r\n- 1\r\nsv\r\n.\r\n";

#[test]
fn a_terminal_log_gives_back_the_commands_and_their_echo() {
    let expected = [
        "< 3E",
        "> 72",
        "< 72",
        "> 75",
        "< 75",
        "> 0D",
        "< 0D",
        "< 2B20303430303139334342450D",
        "< 3E",
        "> 4072750D",
        "< 2D20310D",
        "> 73760D",
        "< 2E0D",
    ];
    assert_eq!(serial(TERMINAL).lines(), expected);
}

#[test]
fn raw_bytes_are_read_only_if_they_hold_frames() {
    let line = [b"MZ".as_slice(), &b"\x02GE\x02\xFD\xFF".repeat(20)].concat();
    let read = serial(&line);
    assert_eq!((read.kind, read.bytes()), ("raw binary", line));
    let counting: Vec<u8> = (0..=255).collect();
    assert!(refusal(&counting).contains("binary data"));
    assert!(refusal([b"%PDF-1.7\n".as_slice(), &counting].concat()).contains("PDF"));
    assert!(
        refusal([b"\x7FELF\x02\x01\x01".as_slice(), &[0, 2, 0, 2].repeat(40)].concat())
            .contains("executable")
    );
}

pub(crate) const OSDPCAP: &str = r#"{"timeSec": "1700000000", "timeNano": "900000000", "io": "in", "data": " ff 53 01"}
{ "timeSec" : 1700000001, "timeNano" : "050000000", "io" : "output", "data" : "53-8A" }
"#;

#[test]
fn an_osdpcap_has_two_spellings_and_no_direction() {
    assert_eq!(serial(OSDPCAP).lines(), ["0 ? FF5301", "0.15 ? 538A"]);
    let refused = refusal(OSDPCAP.replace("8A", "8G"));
    assert!(
        refused.contains("line 2") && refused.contains("8G"),
        "{refused}"
    );
}

#[test]
fn a_pcap_of_bare_frames_is_one_wire() {
    let header = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65535, 162];
    let packet = [1_700_000_000, 0, 4, 4, 0x0008_0153];
    let words = header.into_iter().chain(packet);
    let file: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
    assert_eq!(serial(file).lines(), ["0 ? 53010800"]);
}
