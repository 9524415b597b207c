//! Stand-ins for the IDs in every reader's own examples.

use tagwire_core::{CaptureInfo, Direction, Frame, Protocol, Value};
use tagwire_host::Pseudonyms;

use crate::{Traffic, dissect, traffic};

/// The frames of `traffic`, those of its rewritten bytes, and the stand-ins.
fn rewritten(protocol: Protocol, traffic: &Traffic) -> (Vec<Frame>, Vec<Frame>, Pseudonyms) {
    let before = dissect(Some(protocol), traffic, 99);
    let mut pseudonyms = Pseudonyms::new(&CaptureInfo::default());
    let rewrite = |mut frame: Frame| {
        pseudonyms.observe(&frame);
        pseudonyms.rewrite(&mut frame);
        (frame.recorded_as, frame.bytes().to_vec())
    };
    let traffic = before.iter().cloned().map(rewrite).collect();
    let after = dissect(Some(protocol), &traffic, 99);
    (before, after, pseudonyms)
}

fn id(frame: &Frame) -> Option<String> {
    frame.field("id").map(Value::to_string)
}

fn rmxx1(exchanges: &[[&[u8]; 2]]) -> Vec<Frame> {
    let frame = |body: &[u8]| {
        let bytes = [&[body.len() as u8 + 1], body].concat();
        [&bytes[..], &[bytes.iter().fold(0, |sum, it| sum ^ it)]].concat()
    };
    let sides = [Direction::Host, Direction::Reader].into_iter().cycle();
    let traffic = sides.zip(exchanges.iter().flatten().map(|it| frame(it)));
    let protocol = tagwire_spec::reader_named("rmxx1").unwrap().protocol;
    rewritten(protocol, &traffic.collect()).1
}

#[test]
fn every_readers_ids_are_replaced_and_its_frames_stay_as_valid() {
    let mut replaced = 0;
    for reader in tagwire_spec::readers() {
        let (before, after, pseudonyms) = rewritten(reader.protocol, &traffic(reader));
        assert_eq!(before.len(), after.len(), "{}", reader.protocol);
        for (was, now) in before.iter().zip(&after) {
            let Some(real) = id(was).filter(|it| !it.chars().all(|digit| digit == 'F')) else {
                continue;
            };
            assert_ne!(id(now), Some(real.clone()), "{was:?}");
            assert_eq!(id(now), Some(pseudonyms.replace_in(&real)), "{was:?}");
            assert_eq!(was.findings, now.findings);
            replaced += 1;
        }
    }
    assert!(replaced > 200, "{replaced}");
}

#[test]
fn an_id_is_followed_into_requests_and_pages_in_any_order() {
    let frames = rmxx1(&[
        [&[0x47], &[0, 0x78, 0x56, 0x34, 0x12, 0]],
        [&[0x53, 0x12, 0x34, 0x56, 0x78], &[0xFD]],
        [&[0x50, 0, 0], &[0, 0x12, 0x34, 0x56, 0x78]],
        [&[0x50, 0, 40], &[0, 0xED, 0xCB, 0xA9, 0x87]],
        [&[0x50, 0, 41], &[0, 1, 2, 3, 4]],
    ]);
    let bytes = |n: usize, name| frames[n].field(name).unwrap().as_bytes().unwrap().to_vec();
    let stand_in = bytes(1, "id");
    assert_ne!(stand_in, [0x12, 0x34, 0x56, 0x78]);
    assert!(bytes(2, "id").iter().eq(stand_in.iter().rev()));
    assert_eq!(bytes(5, "data"), stand_in);
    assert!(
        bytes(7, "data")
            .into_iter()
            .eq(stand_in.iter().map(|it| !it))
    );
    assert_eq!(bytes(9, "data"), [1, 2, 3, 4]);
}

#[test]
fn the_first_page_is_an_id_even_before_its_tag_is_reported() {
    let frames = rmxx1(&[[&[0x50, 0, 0], &[0, 0x12, 0x34, 0x56, 0x78]]]);
    assert_ne!(frames[1].field("data").unwrap().to_string(), "12345678");
}

#[test]
fn a_stand_in_owes_nothing_to_its_id() {
    let stand_in = |byte| id(&rmxx1(&[[&[0x47], &[0, byte, 2, 3, 4, 0]]])[1]);
    assert_eq!(stand_in(1), stand_in(9));
}

#[test]
fn a_damaged_reply_loses_its_id_and_stays_damaged() {
    let reply = vec![0x07, 0x00, 0x78, 0x56, 0x34, 0x13, 0x00, 0x0F];
    let traffic = vec![
        (Direction::Host, vec![2, 0x47, 0x45]),
        (Direction::Reader, reply),
    ];
    let protocol = tagwire_spec::reader_named("rmxx1").unwrap().protocol;
    let frames = rewritten(protocol, &traffic).1;
    assert!(frames[1].is_damaged() && !frames[1].bytes().contains(&0x56));
}
