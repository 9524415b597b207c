//! The names that filters may use.

use tagwire_core::filter::Vocabulary;

/// Every frame name and field name that a decoder of either link can give out.
pub fn vocabulary() -> Vocabulary {
    Vocabulary::new(
        tagwire_host::frame_names()
            .into_iter()
            .chain(tagwire_air::frame_names()),
        tagwire_host::field_names()
            .into_iter()
            .chain(tagwire_air::field_names()),
    )
}
