//! Past a limit, a file is refused at once, with the limit named.

use std::io::{self, Read};

use crate::fuzz::read_all;
use crate::support::{as_pcapng, gzip};
use crate::waveforms::{wav_of, zip_of};

fn assert_refused(file: impl Read + Send + 'static, what: &str) {
    let message = read_all(file).unwrap_err().to_string();
    assert!(
        message.contains(what) && message.contains("past the limit"),
        "{message}"
    );
}

#[test]
fn an_endless_line_is_refused() {
    assert_refused(b"0 > 02\n0 > ".chain(io::repeat(b'0')), "line 2");
}

#[test]
fn files_that_claim_too_much_are_refused() {
    let header = as_pcapng(&Default::default(), &[]);
    let session = |metadata: &str| zip_of(&[("metadata", metadata.as_bytes()), ("logic-1", b"x")]);
    let files = [
        ([&header[..], b"\x06\0\0\0\0\0\0\x7F\0\0\0\0"].concat(), "the block at byte"),
        (gzip(&gzip(&gzip(b"0 > 02\n"))), "gzip within gzip"),
        (gzip(&gzip(&[b"0 > 02\n".as_slice(), &[b'\n'; 1 << 20]].concat())), "expansion"),
        (session("[device 1]\nsamplerate=900 GHz\n"), "sample rate"),
        (session("[device 1]\nunitsize=4096\n"), "channels"),
        (wav_of(1, 300, 2, &[]), "channels"),
        (b"$timescale 1 s $end $var wire 1 ! a $end $enddefinitions $end #0 1! #99999999999 0!\n".to_vec(), "transition"),
        (b"t (s),v\n0,0.5\n1e-6,0.25\n2e-6,0.5\n3e-6,0.25\n900,0.5\n".to_vec(), "gap"),
        (b"00000000: 0247  .G\n*\nf0000000: 0247  .G\n".to_vec(), "a * stands for"),
    ];
    for (file, what) in files {
        assert_refused(io::Cursor::new(file), what);
    }
}
