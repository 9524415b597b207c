//! A file of air bits: a Proxmark3 trace, or typed 0s and 1s.

use tagwire_air::{BurstDecoder, Hints};
use tagwire_core::{BitBurst, CaptureInfo, Frame};

use crate::source::FrameSource;
use crate::{Error, Notice};

type Bursts = Box<dyn Iterator<Item = Result<BitBurst, tagwire_capture::Error>> + Send>;

pub(crate) struct Bits {
    info: CaptureInfo,
    bursts: Bursts,
    decoder: BurstDecoder,
}

impl Bits {
    pub(crate) fn new(bursts: Bursts, hints: &Hints) -> Bits {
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

    fn read(&mut self, out: &mut Vec<Frame>, _: &mut Vec<Notice>) -> Result<bool, Error> {
        let burst = self.bursts.next().transpose();
        match &burst {
            Ok(Some(burst)) => self.decoder.push(burst, out),
            _ => self.decoder.finish(out),
        }
        Ok(burst?.is_some())
    }
}
