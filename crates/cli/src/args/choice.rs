//! A flag whose value is one of a few named things.

use clap::builder::{PossibleValuesParser, TypedValueParser};

/// Parses the name of one of `choices`. Whether case matters is the flag's `ignore_case`.
pub(crate) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().copied().map(name)).try_map(move |typed| {
        let mut choices = choices.iter().copied();
        let chosen = choices.find(|&choice| name(choice).eq_ignore_ascii_case(&typed));
        chosen.ok_or("not one of the possible values")
    })
}
