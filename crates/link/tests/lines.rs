//! Connections over real ptys and sockets.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

use std::time::{Duration, Instant};

use tagwire_link::{Connection, End, Error, Port, Settings, Tap};
use tempfile::TempDir;

const LONG: Duration = Duration::from_secs(10);
const SHORT: Duration = Duration::from_millis(30);

fn open(end: &End) -> Result<Connection, Error> {
    Connection::open(end, Settings::default())
}

fn pty() -> (Connection, TempDir) {
    let folder = TempDir::new().unwrap();
    (open(&End::Link(folder.path().join("tty"))).unwrap(), folder)
}

fn event(end: &Connection) -> Connection {
    open(&End::Port(end.name().parse().unwrap())).unwrap()
}

fn take(line: &Connection, count: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while bytes.len() < count {
        bytes.extend(line.read(LONG).unwrap().unwrap().bytes);
    }
    bytes
}

#[test]
fn a_pty_and_a_server_pass_every_value_to_one_peer_after_another() {
    let (pty, _folder) = pty();
    let all: Vec<u8> = (0..=255).collect();
    for end in [pty, open(&End::Listen("0".into())).unwrap()] {
        assert!(!end.has_peer().unwrap());
        assert_eq!(end.write(b"to nobody").unwrap(), 0);
        for _ in 0..3 {
            let peer = event(&end);
            peer.write(&all).unwrap();
            assert_eq!(take(&end, 256), all);
            end.write(&all).unwrap();
            assert_eq!(take(&peer, 256), all);
        }
    }
}

#[test]
fn a_read_waits_its_whole_timeout() {
    let (end, _folder) = pty();
    let started = Instant::now();
    assert_eq!(end.read(SHORT).unwrap(), None);
    assert!(started.elapsed() >= SHORT);
}

#[test]
fn a_pty_shows_the_peers_rate_and_what_it_has_not_read() {
    let (end, _folder) = pty();
    let peer = event(&end);
    peer.set_baud(14400).unwrap();
    assert_eq!(end.peer_baud(), Some(14400));

    end.write(b"abc").unwrap();
    assert!(!end.drain(SHORT).unwrap());
    take(&peer, 3);
    assert!(end.drain(LONG).unwrap());
}

#[test]
fn what_one_peer_left_unread_does_not_reach_the_next() {
    let (end, _folder) = pty();
    let first = event(&end);
    end.write(b"stale").unwrap();
    drop(first);
    assert!(end.drain(LONG).unwrap());
    assert_eq!(event(&end).read(SHORT).unwrap(), None);
}

#[test]
fn a_peer_that_never_reads_does_not_block_the_writer() {
    let (end, _folder) = pty();
    let _peer = event(&end);
    assert!(end.write(&vec![0; 1 << 20]).unwrap() < 1 << 20);
    assert_eq!(end.write(&[0; 4096]).unwrap(), 0);
}

#[test]
fn the_link_replaces_only_a_left_over_one_and_goes_at_the_end() {
    let (end, folder) = pty();
    let path = folder.path().join("tty");
    let link = End::Link(path.clone());
    assert!(matches!(open(&link), Err(Error::LinkTaken(_))));
    drop(end);
    assert!(!path.is_symlink());

    std::os::unix::fs::symlink("/dev/pts/999999", &path).unwrap();
    drop(open(&link).unwrap());
    std::fs::write(&path, "notes").unwrap();
    assert!(matches!(open(&link), Err(Error::LinkTaken(_))));
}

#[test]
fn a_port_that_is_missing_busy_or_no_port_is_refused() {
    let (end, folder) = pty();
    let tap = |path: &str| Tap::open(&Port::Serial(path.into()), Settings::default());
    let _user = event(&end);
    assert!(matches!(tap(end.name()), Err(Error::Busy { .. })));
    let folder = folder.path().display().to_string();
    assert!(matches!(
        tap(&format!("{folder}/no")),
        Err(Error::Missing(_))
    ));
    assert!(matches!(tap(&folder), Err(Error::NotSerial(_))));
}

#[test]
fn a_port_whose_other_side_closes_is_gone() {
    let (pty, _folder) = pty();
    for end in [pty, open(&End::Listen(":0".into())).unwrap()] {
        let peer = event(&end);
        drop(end);
        assert!(matches!(peer.read(LONG), Err(Error::Gone(..))));
    }
}

#[test]
fn a_server_is_on_loopback_and_turns_a_second_client_away() {
    let end = open(&End::Listen("0".into())).unwrap();
    assert!(end.name().starts_with("tcp://127.0.0.1:"));
    let (_first, second) = (event(&end), event(&end));
    assert_eq!(end.read(SHORT * 10).unwrap(), None);
    assert!(second.read(LONG).is_err());
}
