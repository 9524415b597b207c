//! What to print, and how.

use anyhow::anyhow;
use tagwire_core::filter::Filter;
use tagwire_export::frames::{Format, Settings, TimeStyle};

use super::{Choice, described};

const FORMATS: [Choice<Format>; 4] = [
    (Format::Text, "text", "A line a frame"),
    (Format::Tree, "tree", "Each field with its bytes"),
    (Format::Json, "json", "An object a line"),
    (Format::Csv, "csv", "A row a frame"),
];

const TIME_STYLES: [Choice<TimeStyle>; 3] = [
    (
        TimeStyle::Relative,
        "relative",
        "Seconds from the capture's start",
    ),
    (
        TimeStyle::Absolute,
        "absolute",
        "The date and time of day, in the local time zone",
    ),
    (
        TimeStyle::Delta,
        "delta",
        "Seconds from the frame shown before",
    ),
];

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputArgs {
    /// How to lay out the frames
    #[arg(long, default_value = "text", value_parser = described(&FORMATS))]
    format: Format,

    /// Show only the frames that match, such as 'status != 0 && name == get_snr'
    #[arg(long, value_name = "EXPR")]
    filter: Option<String>,

    /// What the time column of text and tree shows
    #[arg(long, value_name = "STYLE", default_value = "relative", value_parser = described(&TIME_STYLES))]
    time: TimeStyle,

    /// Show keys and passwords instead of masking them
    #[arg(long)]
    show_secrets: bool,
}

impl OutputArgs {
    /// Fails on a mistake in the filter.
    pub(crate) fn settings(&self) -> anyhow::Result<Settings> {
        Ok(Settings {
            format: self.format,
            time: self.time,
            filter: parse_filter("--filter", self.filter.as_deref())?,
            show_secrets: self.show_secrets,
        })
    }
}

/// Reads the expression given to `flag`, if any, and points at a mistake in it.
pub(crate) fn parse_filter(flag: &str, text: Option<&str>) -> anyhow::Result<Option<Filter>> {
    let parse = |text| {
        Filter::parse(text, &tagwire_pipeline::vocabulary())
            .map_err(|error| anyhow!("{flag}: {error}\n{}", error.point_at(text)))
    };
    text.map(parse).transpose()
}
