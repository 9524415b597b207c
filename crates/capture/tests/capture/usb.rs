//! USB captures, built here byte by byte; tshark confirms that they are laid out as they should be.

use std::process::Command;

use crate::support::{refusal, serial};

#[derive(Clone, Copy)]
pub(crate) enum Transfer<'a> {
    /// The setup bytes, and the data in either direction.
    Control([u8; 8], &'a [u8]),
    /// The endpoint, and the data.
    Bulk(u8, &'a [u8]),
}

use Transfer::{Bulk, Control};

/// The submission or the completion of a transfer.
struct Half<'a> {
    is_completion: bool,
    device: u8,
    endpoint: u8,
    setup: Option<[u8; 8]>,
    kind: u8,
    data: &'a [u8],
}

fn usbmon(half: &Half) -> Vec<u8> {
    let mut header = [0; 64];
    header[8..16].copy_from_slice(&[
        if half.is_completion { b'C' } else { b'S' },
        half.kind,
        half.endpoint,
        half.device,
        1,
        0,
        if half.setup.is_some() { 0 } else { b'-' },
        if half.data.is_empty() { b'<' } else { 0 },
    ]);
    header[32..40].copy_from_slice(&(half.data.len() as u32).to_le_bytes().repeat(2));
    header[40..48].copy_from_slice(&half.setup.unwrap_or_default());
    [&header, half.data].concat()
}

fn usbpcap(half: &Half) -> Vec<u8> {
    let data = [half.setup.as_slice().as_flattened(), half.data].concat();
    let mut header = vec![0; 27];
    header[14..23].copy_from_slice(&[
        9,
        0,
        half.is_completion.into(),
        1,
        0,
        half.device,
        0,
        half.endpoint,
        half.kind,
    ]);
    header[23..27].copy_from_slice(&(data.len() as u32).to_le_bytes());
    header.extend((half.kind == 2).then_some(if half.is_completion { 3 } else { 0 }));
    header[0] = header.len() as u8;
    [header, data].concat()
}

/// A pcap of each device's transfers, a second apart.
pub(crate) fn capture(link_type: u32, transfers: &[(u8, Transfer)]) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 0xFFFF, link_type]
        .map(u32::to_le_bytes)
        .concat();
    for (second, &(device, transfer)) in (0..).zip(transfers) {
        let (kind, endpoint, setup, data) = match transfer {
            Control(setup, data) => (2, setup[0] & 0x80, Some(setup), data),
            Bulk(endpoint, data) => (3, endpoint, None, data),
        };
        for is_completion in [false, true] {
            let data = if is_completion == (endpoint >= 0x80) {
                data
            } else {
                &[]
            };
            let half = Half {
                is_completion,
                device,
                endpoint,
                setup: setup.filter(|_| !is_completion),
                kind,
                data,
            };
            let packet = if link_type == 249 {
                usbpcap(&half)
            } else {
                usbmon(&half)
            };
            file.extend(
                [second, 0, packet.len() as u32, packet.len() as u32]
                    .map(u32::to_le_bytes)
                    .concat(),
            );
            file.extend(packet);
        }
    }
    file
}

const REQUEST: Transfer = Bulk(0x02, b"\x02GE");
const FT232R: &[u8] = b"\x12\x01\x00\x02\x00\x00\x00\x08\x03\x04\x01\x60\x00\x06\x01\x02\x03\x01";

pub(crate) const FTDI: [(u8, Transfer); 6] = [
    (5, Control(*b"\x80\x06\x00\x01\x00\x00\x12\x00", FT232R)),
    (5, Control(*b"\x40\x03\x38\x41\x00\x00\x00\x00", b"")),
    (3, Bulk(0x81, b"some other device")),
    (5, REQUEST),
    (5, Bulk(0x81, b"\x01\x60")),
    (5, Bulk(0x81, b"\x01\x68\x02\xFD\xFF")),
];

#[test]
fn ftdi_status_bytes_become_line_events() {
    for link_type in [220, 249] {
        let read = serial(capture(link_type, &FTDI));
        assert_eq!(
            read.lines(),
            ["3 > 024745", "5 < FramingError", "5 < 02FDFF"]
        );
        assert_eq!(read.info.baud, Some(9600));
    }
}

#[test]
fn ftdi_is_known_by_its_status_alone_and_loses_it_in_every_packet() {
    let long = [b"\x31\x60".as_slice(), &[7; 62], b"\x31\x60\x08"].concat();
    let read = serial(capture(249, &[(5, REQUEST), (5, Bulk(0x81, &long))]));
    assert_eq!(
        read.bytes(),
        [b"\x02GE".as_slice(), &[7; 62], &[8]].concat()
    );
}

#[test]
fn each_chip_tells_its_baud_rate() {
    let requests = [
        (
            Control(*b"\x41\x1E\x00\x00\x00\x00\x04\x00", b"\x40\x38\x00\x00"),
            14_400,
        ),
        (Control(*b"\x41\x01\xC0\x00\x00\x00\x00\x00", b""), 19_200),
        (Control(*b"\x40\x9A\x12\x13\x82\xB2\x00\x00", b""), 9600),
        (Control(*b"\x40\x9A\x12\x13\x83\xCC\x00\x00", b""), 115_200),
        (
            Control(
                *b"\x21\x20\x00\x00\x00\x00\x07\x00",
                b"\x00\xE1\x00\x00\x00\x00\x08",
            ),
            57_600,
        ),
    ];
    for (request, baud) in requests {
        for link_type in [220, 249] {
            let read = serial(capture(
                link_type,
                &[(4, request), (4, REQUEST), (4, Bulk(0x82, b"\x02\x00\x02"))],
            ));
            assert_eq!(read.lines(), ["1 > 024745", "2 < 020002"]);
            assert_eq!(read.info.baud, Some(baud));
        }
    }
}

#[test]
fn the_text_of_usbmon_is_read_across_a_wrap_of_its_clock() {
    let read = serial(
        "\
ffff8800d5e1a0c0 4095750000 S Co:1:005:0 s 40 03 4138 0000 0000 0
ffff8800d5e1a0c0 4095750100 C Co:1:005:0 0 0
ffff8800d5e1a180 4095800000 C Ii:1:002:1 0:8 4 = 00010000
ffff8800d5e1a240 4095850000 S Bi:1:005:1 -115 512 <
ffff8800d5e1a300 4095950000 S Bo:1:005:2 -115 3 = 024745
ffff8800d5e1a300 4095950100 C Bo:1:005:2 0 3 >
ffff8800d5e1a240 250000 C Bi:1:005:1 0 7 = 016002fd ff
",
    );
    assert_eq!(
        read.lines(),
        ["0.2 > 024745", "0.5 < 02FDFF", "0.5 < Lost(Some(2))"]
    );
    assert_eq!(read.info.baud, Some(9600));
}

#[test]
fn a_capture_of_other_devices_is_refused() {
    assert!(refusal(capture(220, &FTDI[2..3])).contains("no traffic of a serial adapter"));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_same_from_these_captures() {
    for link_type in [220, 249] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, capture(link_type, &FTDI)).unwrap();
        let output = Command::new("tshark")
            .args(["-V", "-r"])
            .arg(file.path())
            .output()
            .unwrap();
        let tree = String::from_utf8_lossy(&output.stdout);
        for expected in [
            "Request: SetBaudRate",
            "TX payload: 024745",
            "RX payload: 02fdff",
            "Framing Error: True",
        ] {
            assert!(tree.contains(expected), "no {expected} in {tree}");
        }
    }
}
