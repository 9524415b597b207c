//! What the words on the air mean, by the memory maps of `tagwire_spec`.

use tagwire_core::bitfield::{BitField, decode_bitfields};
use tagwire_core::{Protocol, Span, Value};
use tagwire_spec::memory::{self, Family, PAGE_BYTES, Secret};

use super::builder::FrameBuilder;

/// The secrets that `address` may reach on `chip`, where it holds `word` if that is known.
pub(super) fn secrets(
    chip: Protocol,
    address: usize,
    word: Option<u32>,
) -> impl Iterator<Item = &'static Secret> {
    memory::map(chip).into_iter().flat_map(move |map| {
        let page = map.family.page(address);
        map.secrets
            .iter()
            .filter(move |it| it.pages.contains(&page) && it.when.may_match(word))
    })
}

/// What the secret in `page` ends in on delivery; empty if that is not known.
pub(super) fn factory(chip: Protocol, page: usize) -> &'static [u8] {
    secrets(chip, page, None)
        .find_map(|it| it.factory)
        .unwrap_or_default()
}

/// True if `word` ends in the secret that `page` is delivered with.
pub(super) fn is_factory(chip: Protocol, page: usize, word: u32) -> bool {
    let factory = factory(chip, page);
    !factory.is_empty() && word.to_be_bytes().ends_with(factory)
}

/// The page that holds the configuration of `chip`, if a reader reports that.
pub(super) fn config_page(chip: Protocol) -> Option<usize> {
    Family::of(chip)?.config_page()
}

/// The bit fields of any other `word` at `address`; empty if it has none.
pub(super) fn word_layout(chip: Protocol, address: usize, word: u32) -> &'static [BitField] {
    Family::of(chip).map_or(&[], |family| family.word_layout(address, word))
}

impl FrameBuilder {
    /// Adds `word` as the `data` at `address`. With a damaged address, any word could be a secret.
    pub(super) fn put_word(&mut self, address: usize, (word, span): (u32, Span)) {
        let is_secret = secrets(self.frame.protocol, address, Some(word))
            .next()
            .is_some();
        self.put_data(
            Value::hex(&word.to_be_bytes()),
            span,
            is_secret || !self.is_valid(),
        );
    }

    /// Adds the bit fields of a word at `address`, whose bit 0 is the lowest of `word`.
    pub(super) fn put_bit_fields(&mut self, address: usize, (word, span): (u32, Span)) {
        let layout = word_layout(self.frame.protocol, address, word);
        self.put_details(decode_bitfields(layout, word.into(), |_| span));
    }

    /// Adds the configuration page `word`, up to where a secret may start in it, and its bit fields.
    pub(super) fn put_config(&mut self, (word, span): (u32, Span)) {
        let chip = self.frame.protocol;
        let Some(config) = memory::map(chip).and_then(|map| map.config.as_ref()) else {
            return;
        };
        let len = secrets(chip, config.page, None)
            .map(|it| it.bytes.start)
            .min();
        let bytes = &word.to_be_bytes()[..len.unwrap_or(PAGE_BYTES)];
        let span = Span::bits(span.bit_range().start, 8 * bytes.len());
        self.put("config", Value::hex(bytes), span);
        self.put_details(memory::config_details(config.layout, bytes, span, true));
    }
}
