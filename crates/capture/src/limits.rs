//! Limits on the size of a file's parts. `docs/formats.md` states each of them.

/// Bytes in a line of a text file.
pub(crate) const LINE: usize = 4 << 20;

/// Bytes in a pcapng block or a pcap packet.
pub(crate) const BLOCK: usize = 16 << 20;

/// Bytes in a chunk as it is stored; a longer one is split, since Wireshark refuses huge packets.
pub(crate) const STORED_CHUNK: usize = 65_000;

/// Bytes in a pcapng option, such as a comment; the format's length field allows no more.
pub(crate) const OPTION: usize = 65_535;

/// Sources of a capture, and interfaces of a pcapng section.
pub(crate) const SOURCES: usize = 1024;

/// Bytes of titles and comments kept from the top of a file.
pub(crate) const FILE_COMMENTS: usize = 1 << 20;

/// Layers of gzip. One layer expands at most about a thousandfold.
pub(crate) const GZIP_LAYERS: usize = 2;

/// How many times its packed size a file may unpack to; only nested gzip can reach this.
pub(crate) const EXPANSION: usize = 1100;

/// Bytes at the start of a file from which its kind is told.
pub(crate) const HEAD: usize = 64 << 10;

/// Channels of a waveform.
pub(crate) const CHANNELS: usize = 256;

/// Samples a second.
pub(crate) const SAMPLE_RATE: u64 = 100_000_000_000;

/// Members of a zip.
pub(crate) const ZIP_MEMBERS: usize = 1 << 20;

/// Seconds that a file of transitions may span; a single row can claim any time.
pub(crate) const TRANSITION_SECONDS: usize = 7 * 86_400;

/// Samples that a row of unevenly spaced analog values may stand for, on average.
pub(crate) const SAMPLES_PER_ROW: usize = 1000;

/// Bits in one burst of a typed bitstream; a longer one is split.
pub(crate) const BURST: usize = 1 << 20;

/// Bytes that a `*` in a hex dump may stand for.
pub(crate) const DUMP_REPEAT: usize = 1 << 20;
