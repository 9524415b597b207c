//! The flag that keeps the tags' IDs out of what is handed over.

use tagwire_core::CaptureInfo;
use tagwire_host::Pseudonyms;

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct PseudonymArgs {
    /// Replace each tag's ID with a stand-in, from which it cannot be computed
    #[arg(long)]
    pseudonyms: bool,
}

impl PseudonymArgs {
    pub(crate) fn is_given(self) -> bool {
        self.pseudonyms
    }

    /// The stand-ins for the capture that `info` describes, if they were asked for.
    pub(crate) fn start(self, info: &CaptureInfo) -> Option<Pseudonyms> {
        self.pseudonyms.then(|| Pseudonyms::new(info))
    }
}
