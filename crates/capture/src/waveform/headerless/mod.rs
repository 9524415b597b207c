//! Samples with no header, as software radios, GNU Radio and the ChameleonUltra save them.

mod guess;

use std::path::Path;

use tagwire_core::{Channel, ChannelKind, SampleRate};

use super::pcm::{Encoding, Interleaved};
use super::reader;
use crate::capture::Recognised;
use crate::input::Input;
use crate::wrong_kind::NAME_THE_ENCODING;

/// What the bytes of a file without a header stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SampleFormat {
    encoding: Encoding,
    /// True if each sample is a pair: in-phase, then quadrature.
    is_complex: bool,
    /// The endings of file names that state it.
    extensions: &'static [&'static str],
    kind: &'static str,
}

const fn format(
    encoding: Encoding,
    is_complex: bool,
    extensions: &'static [&'static str],
    kind: &'static str,
) -> SampleFormat {
    SampleFormat {
        encoding,
        is_complex,
        extensions,
        kind,
    }
}

/// Of two that fit a file equally well, the earlier is taken.
const FORMATS: [SampleFormat; 10] = [
    format(Encoding::F32, false, &["f32"], "32-bit float samples"),
    format(
        Encoding::F32,
        true,
        &["cf32", "fc32", "cfile"],
        "32-bit float I/Q samples",
    ),
    format(Encoding::F64, false, &["f64"], "64-bit float samples"),
    format(Encoding::S16, false, &["s16"], "signed 16-bit samples"),
    format(
        Encoding::S16,
        true,
        &["cs16", "sc16"],
        "signed 16-bit I/Q samples",
    ),
    format(Encoding::U16, false, &["u16"], "unsigned 16-bit samples"),
    format(Encoding::U8, false, &["u8"], "unsigned 8-bit samples"),
    format(Encoding::U8, true, &["cu8"], "unsigned 8-bit I/Q samples"),
    format(Encoding::S8, false, &["s8"], "signed 8-bit samples"),
    format(
        Encoding::S8,
        true,
        &["cs8", "sc8"],
        "signed 8-bit I/Q samples",
    ),
];

impl SampleFormat {
    /// The format that the ending of a file's name states, before a `.gz` if it has one.
    pub(crate) fn named_by(path: &Path) -> Option<SampleFormat> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let (_, extension) = name.trim_end_matches(".gz").rsplit_once('.')?;
        (FORMATS.into_iter()).find(|format| format.extensions.contains(&extension))
    }

    pub(crate) fn open(self, input: Input) -> Recognised {
        let names: &[&str] = if self.is_complex { &["I", "Q"] } else { &["1"] };
        let channel = |name: &&str| Channel {
            name: (*name).to_owned(),
            kind: ChannelKind::Analog,
        };
        let info = reader::describe(SampleRate::Unknown, names.iter().map(channel).collect())?;
        let warnings = input.warnings.clone();
        let mut samples = Interleaved::new(input, self.encoding, names.len(), None);
        samples.advice = Some(format!(
            "the file was read as {}; if that is wrong, {NAME_THE_ENCODING}; else check --sample-rate",
            self.kind
        ));
        Ok((self.kind, reader::open(info, samples, warnings)?))
    }
}
