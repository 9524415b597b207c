//! A flag whose value is one of a few named things.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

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

/// A value, its name and its line of help.
pub(crate) type Choice<T> = (T, &'static str, &'static str);

/// Parses the name of one of `choices`, which `--help` explains.
pub(crate) fn described<T: Copy + Send + Sync + 'static>(
    choices: &'static [Choice<T>],
) -> impl TypedValueParser<Value = T> {
    let values = (choices.iter()).map(|&(_, name, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(values).try_map(move |typed| {
        let chosen = choices.iter().find(|it| it.1.eq_ignore_ascii_case(&typed));
        chosen
            .map(|it| it.0)
            .ok_or("not one of the possible values")
    })
}
