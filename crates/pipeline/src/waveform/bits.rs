//! A file of air bits: a Proxmark3 trace, or typed 0s and 1s.

use tagwire_air::{BurstDecoder, Hints};
use tagwire_capture::BitReader;
use tagwire_core::{CaptureInfo, Frame};

use crate::source::FrameSource;
use crate::{Error, Notice};

pub(crate) struct Bits {
    info: CaptureInfo,
    bursts: Box<dyn BitReader>,
    decoder: BurstDecoder,
}

impl Bits {
    pub(crate) fn new(bursts: Box<dyn BitReader>, hints: &Hints) -> Bits {
        Bits {
            info: CaptureInfo::default(),
            bursts,
            decoder: BurstDecoder::new(hints),
        }
    }
}

impl FrameSource for Bits {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn read(&mut self, out: &mut Vec<Frame>, notices: &mut Vec<Notice>) -> Result<bool, Error> {
        let burst = self.bursts.next().transpose();
        notices.extend(self.bursts.take_warnings().into_iter().map(Notice::Warning));
        match &burst {
            Ok(Some(burst)) => self.decoder.push(burst, out),
            _ => self.decoder.finish(out),
        }
        Ok(burst?.is_some())
    }
}
