//! A file of air bits: a Proxmark3 trace, or typed 0s and 1s.

use tagwire_air::{BurstDecoder, Hints};
use tagwire_capture::BitReader;
use tagwire_core::{CaptureInfo, Time};

use crate::feed::{Feed, Received};
use crate::{Error, Notice};

pub(crate) struct Bits {
    info: CaptureInfo,
    bursts: Box<dyn BitReader>,
    decoder: BurstDecoder,
    latest: Time,
}

impl Bits {
    pub(crate) fn new(bursts: Box<dyn BitReader>, hints: &Hints) -> Bits {
        Bits {
            info: CaptureInfo::default(),
            bursts,
            decoder: BurstDecoder::new(hints),
            latest: Time::ZERO,
        }
    }
}

impl Feed for Bits {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn read(&mut self, received: &mut Received) -> Result<bool, Error> {
        let burst = self.bursts.next().transpose();
        let warnings = self.bursts.take_warnings();
        (received.notices).extend(warnings.into_iter().map(Notice::Warning));
        match &burst {
            Ok(Some(burst)) => self.decoder.push(burst, &mut received.air),
            _ => self.decoder.finish(&mut received.air),
        }
        let last = received.air.last().and_then(|frame| frame.time);
        self.latest = self.latest.max(last.unwrap_or_default());
        Ok(burst?.is_some())
    }

    fn complete_until(&self) -> Time {
        self.latest
    }
}
