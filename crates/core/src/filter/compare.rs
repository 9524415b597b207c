//! Compares one value of a frame with what the user typed.

use std::cmp::Ordering;

use regex_lite::{Regex, RegexBuilder};

use crate::Value;
use crate::text::{hex, parse_hex};

/// How many bytes a compiled regular expression may take, which also bounds its time.
const MAX_PATTERN_SIZE: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Contains,
    Matches,
}

impl Operator {
    pub(super) fn is_ordering(self) -> bool {
        use Operator::{AtLeast, AtMost, Greater, Less};
        matches!(self, Less | AtMost | Greater | AtLeast)
    }
}

/// The right side of a test, in every reading that it allows: `12` may be a number, a byte or
/// text, and the value that it meets decides which.
#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub(super) operator: Operator,
    /// In lower case.
    text: String,
    pub(super) number: Option<f64>,
    /// An odd count of hex digits has a zero put before it.
    pub(super) bytes: Option<Vec<u8>>,
    /// For `matches`, which tests every value as the text that is printed for it.
    pattern: Option<Regex>,
}

impl Comparison {
    pub(super) fn new(operator: Operator, typed: &str) -> Comparison {
        let text = typed.to_ascii_lowercase();
        let digits = text.trim_start_matches("0x").replace([' ', ':'], "");
        let padding = "0".repeat(digits.len() % 2);
        Comparison {
            operator,
            number: parse_number(&text),
            bytes: parse_hex(&(padding + &digits)).filter(|bytes| !bytes.is_empty()),
            text,
            pattern: None,
        }
    }

    /// The comparison of `matches`.
    pub(super) fn matching(pattern: &str) -> Result<Comparison, regex_lite::Error> {
        let pattern = RegexBuilder::new(pattern)
            .case_insensitive(true)
            .size_limit(MAX_PATTERN_SIZE)
            .build()?;
        Ok(Comparison {
            pattern: Some(pattern),
            ..Comparison::new(Operator::Matches, "")
        })
    }

    /// True if a value that stands in this order to the typed one passes; `None` is unordered.
    pub(super) fn accepts(&self, order: Option<Ordering>) -> bool {
        let Some(order) = order else {
            return self.operator == Operator::NotEqual;
        };
        match self.operator {
            Operator::Equal | Operator::Contains | Operator::Matches => order.is_eq(),
            Operator::NotEqual => order.is_ne(),
            Operator::Less => order.is_lt(),
            Operator::AtMost => order.is_le(),
            Operator::Greater => order.is_gt(),
            Operator::AtLeast => order.is_ge(),
        }
    }

    pub(super) fn of_number(&self, value: f64) -> bool {
        self.accepts(self.number.and_then(|number| value.partial_cmp(&number)))
    }

    pub(super) fn of_text(&self, value: &str) -> bool {
        if let Some(pattern) = &self.pattern {
            return pattern.is_match(value);
        }
        if self.operator == Operator::Contains {
            return value.to_ascii_lowercase().contains(&self.text);
        }
        let order = match (self.operator.is_ordering(), self.number) {
            (true, Some(number)) => parse_number(value).and_then(|own| own.partial_cmp(&number)),
            _ => {
                let lower_case = value.bytes().map(|byte| byte.to_ascii_lowercase());
                Some(lower_case.cmp(self.text.bytes()))
            }
        };
        self.accepts(order)
    }

    /// Every byte counts, leading zeros too.
    pub(super) fn of_bytes(&self, value: &[u8]) -> bool {
        match (&self.bytes, self.operator) {
            (_, Operator::Matches) => self.of_text(&hex(value)),
            (Some(bytes), Operator::Contains) => value.windows(bytes.len()).any(|run| run == bytes),
            (bytes, _) => self.accepts(bytes.as_deref().map(|bytes| value.cmp(bytes))),
        }
    }

    /// Hex data is a number of any size, so that an ID may be typed without its leading zeros.
    fn of_data(&self, value: &[u8]) -> bool {
        fn magnitude(bytes: &[u8]) -> (usize, &[u8]) {
            let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
            (bytes.len() - zeros, &bytes[zeros..])
        }
        if self.operator == Operator::Contains {
            let part = self.text.trim_start_matches("0x");
            return self.of_bytes(value) || hex(value).to_ascii_lowercase().contains(part);
        }
        let order = |bytes| magnitude(value).cmp(&magnitude(bytes));
        self.accepts(self.bytes.as_deref().map(order))
    }

    /// Text that holds numbers, as in `0001653950` or `025,15550`, may be typed without their leading zeros.
    /// `None` if either side is other text, or the test is not for equality.
    fn of_digits(&self, value: &str) -> Option<bool> {
        fn numbers(text: &str) -> Option<impl Iterator<Item = &str>> {
            let is_number = |part: &str| {
                part.starts_with(|it: char| it.is_ascii_digit())
                    && part.bytes().all(|it| it.is_ascii_digit() || it == b'.')
            };
            let parts = text.split(',');
            (parts.clone().all(is_number)).then(|| parts.map(|it| it.trim_start_matches('0')))
        }
        let order = numbers(value)?.cmp(numbers(&self.text)?);
        matches!(self.operator, Operator::Equal | Operator::NotEqual)
            .then(|| self.accepts(Some(order)))
    }

    pub(super) fn of_value(&self, value: &Value) -> bool {
        match value {
            Value::Hidden => false,
            Value::Text(text) if self.pattern.is_some() => self.of_text(text),
            _ if self.pattern.is_some() => self.of_text(&value.to_string()),
            Value::Number(number) => self.of_number(*number as f64),
            Value::Real(real) => self.of_number(*real),
            Value::Flag(flag) if self.number.is_some() => self.of_number(f64::from(*flag)),
            Value::Flag(flag) => self.of_text(if *flag { "true" } else { "false" }),
            Value::Word(word) => self.of_text(word),
            Value::Hex(bytes) => self.of_data(bytes),
            Value::Text(text) => match self.text.starts_with("0x").then(|| parse_hex(text)) {
                Some(Some(bytes)) => self.of_data(&bytes),
                _ => self.of_digits(text).unwrap_or_else(|| self.of_text(text)),
            },
        }
    }
}

/// Decimal, or hex after `0x`. A time may have a unit, and comes out in seconds.
fn parse_number(text: &str) -> Option<f64> {
    if let Some(digits) = text.strip_prefix("0x") {
        return Some(u64::from_str_radix(digits, 16).ok()? as f64);
    }
    // Scaling by an exponent rounds once, so that `30ms` is the very same number as `0.03`.
    let units = [("us", "e-6"), ("ms", "e-3"), ("s", "")];
    let scaled = (units.iter())
        .find_map(|(unit, exponent)| Some(format!("{}{exponent}", text.strip_suffix(unit)?)));
    let number: f64 = scaled.as_deref().unwrap_or(text).parse().ok()?;
    number.is_finite().then_some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_printed_number_may_be_typed_without_its_leading_zeros() {
        for (shown, typed, is_equal) in [
            ("0001653950", "1653950", true),
            ("0001653950", "01653950", true),
            ("0001653950", "165395", false),
            ("025,00550", "25,550", true),
            ("025,00550", "25550", false),
            ("00025.15550", "25.15550", true),
            ("040000123456789", "40000123456789", true),
            ("0000000000", "0", true),
            ("1.05", "1.5", false),
            ("0A", "a", false),
        ] {
            let passes = |operator| Comparison::new(operator, typed).of_value(&Value::text(shown));
            let verdicts = (passes(Operator::Equal), passes(Operator::NotEqual));
            assert_eq!(verdicts, (is_equal, !is_equal), "{shown} and {typed}");
        }
    }
}
