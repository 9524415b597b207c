//! What both readers of air bits share.

use tagwire_core::BitBurst;

use crate::warnings::Warnings;
use crate::{BitReader, Contents, Error};

/// A reader that calls `parse` for each burst, until it gives none or fails.
pub(crate) fn open(
    parse: impl FnMut() -> Result<Option<BitBurst>, Error> + Send + 'static,
    warnings: Warnings,
) -> Contents {
    let parse = Some(parse);
    Contents::Bits(Box::new(Reader { parse, warnings }))
}

struct Reader<F> {
    parse: Option<F>,
    warnings: Warnings,
}

impl<F: FnMut() -> Result<Option<BitBurst>, Error>> Iterator for Reader<F> {
    type Item = Result<BitBurst, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.parse.as_mut()?().transpose();
        if !matches!(next, Some(Ok(_))) {
            self.parse = None;
        }
        next
    }
}

impl<F: FnMut() -> Result<Option<BitBurst>, Error> + Send> BitReader for Reader<F> {
    fn take_warnings(&mut self) -> Vec<String> {
        self.warnings.take()
    }
}
