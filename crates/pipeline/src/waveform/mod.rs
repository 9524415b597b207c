//! Frames from samples, and from bits that are already demodulated.

mod bits;
mod prefetch;

use tagwire_air::{Decoder, Hints};
use tagwire_capture::WaveformReader;
use tagwire_core::{CaptureInfo, Frame, SourceId, WaveformInfo, named_enum};

use crate::source::FrameSource;
use crate::{Error, Notice};
pub(crate) use bits::Bits;
use prefetch::Prefetch;

/// The slowest rate at which any tag's bits can be told apart: two samples a bit at RF/64.
const USEFUL_RATE: f64 = 8e3;

named_enum! {
    /// What a channel of a waveform is connected to.
    Role {
        /// The antenna, or a demodulator's output.
        Air = "air",
    }
}

/// How waveforms are to be understood.
#[derive(Clone, Debug, Default)]
pub struct WaveformOptions {
    /// For the air; its `channels` are filled in from those below.
    pub air: Hints,
    /// Channels by name, whose role is then not guessed.
    pub channels: Vec<(String, Role)>,
}

impl WaveformOptions {
    /// The indices of the channels that were given `role`.
    fn indices(&self, role: Role, info: &WaveformInfo) -> Result<Vec<usize>, Error> {
        let names = || info.channels.iter().map(|channel| channel.name.as_str());
        let index = |(wanted, _): &(String, Role)| {
            let exact = names().position(|name| name == wanted);
            let found =
                exact.or_else(|| names().position(|name| name.eq_ignore_ascii_case(wanted)));
            found.ok_or_else(|| {
                let known = names().collect::<Vec<_>>().join(", ");
                Error::Undecodable(format!(
                    "there is no channel {wanted}; the channels are {known}"
                ))
            })
        };
        self.channels
            .iter()
            .filter(|channel| channel.1 == role)
            .map(index)
            .collect()
    }
}

/// A file of samples. Each of its channels is a source.
pub(crate) struct Waveform {
    info: CaptureInfo,
    blocks: Prefetch,
    air: Decoder,
    /// The channels that frames have come from.
    heard: Vec<SourceId>,
    /// Whether the user is told which those are.
    is_guessing: bool,
    is_hinted: bool,
}

impl Waveform {
    pub(crate) fn new(
        reader: Box<dyn WaveformReader>,
        options: &WaveformOptions,
    ) -> Result<Waveform, Error> {
        let waveform = reader.info();
        let hints = Hints {
            channels: options.indices(Role::Air, waveform)?,
            ..options.air.clone()
        };
        let air = Decoder::new(waveform, &hints)
            .map_err(|error| Error::Undecodable(error.to_string()))?;
        let info = CaptureInfo {
            start_unix_nanos: waveform.start_unix_nanos,
            sources: waveform
                .channels
                .iter()
                .map(|channel| channel.name.clone())
                .collect(),
            ..CaptureInfo::default()
        };
        Ok(Waveform {
            is_guessing: hints.channels.is_empty() && info.sources.len() > 1,
            is_hinted: hints.modulation.is_some() || hints.clock.is_some(),
            info,
            blocks: Prefetch::new(reader)?,
            air,
            heard: Vec::new(),
        })
    }

    fn note_channels(&mut self, frames: &[Frame], notices: &mut Vec<Notice>) {
        for frame in frames {
            if self.heard.contains(&frame.source) {
                continue;
            }
            self.heard.push(frame.source);
            if let Some(name) = self
                .info
                .sources
                .get(usize::from(frame.source.0))
                .filter(|_| self.is_guessing)
            {
                notices.push(Notice::Note(format!(
                    "the air is on channel {name}; --channel NAME=air overrides"
                )));
            }
        }
    }

    /// Why there may have been no frame.
    fn explain_silence(&self) -> Option<Notice> {
        let rate = self.air.sample_rate().filter(|_| self.heard.is_empty())?;
        let advice = match (rate < USEFUL_RATE, self.is_hinted) {
            (true, _) => "that is too few to show a tag's bits",
            (false, true) => "try without --modulation and --clock",
            (false, false) => "if that rate is wrong, give --sample-rate",
        };
        Some(Notice::Note(format!(
            "no tag or reader was heard at {rate:.0} samples a second; {advice}"
        )))
    }
}

impl FrameSource for Waveform {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn read(&mut self, out: &mut Vec<Frame>, notices: &mut Vec<Notice>) -> Result<bool, Error> {
        let (block, warnings) = self.blocks.next();
        notices.extend(warnings.into_iter().map(Notice::Warning));
        let first = out.len();
        match &block {
            Ok(Some(block)) => self.air.push(block, out),
            _ => self.air.finish(out),
        }
        self.note_channels(&out[first..], notices);
        let has_more = block?.is_some();
        if !has_more {
            notices.extend(self.explain_silence());
        }
        Ok(has_more)
    }
}
