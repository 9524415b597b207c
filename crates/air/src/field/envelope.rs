//! What a channel without a visible carrier shows: hum, a beat, or a carrier's alias.

use tagwire_core::Condition;

use super::{Analysis, CARRIERS, Remedy, carrier};
use crate::dsp::filters::{BLOCK, band_to_baseband, notch};
use crate::dsp::spectrum::{Line, Spectrum};
use crate::dsp::stats::{mean, mean_of};
use crate::frontend::{FINE_RATE, MIN_CARRIER_RATE};

/// The samples over which a tone is averaged to be removed: 24 ms, for a notch of about 40 Hz.
pub(super) const NOTCH_SPAN: usize = 6000;

/// The frequencies of the mains, and of their ripple and first harmonics.
const MAINS: [f64; 6] = [50.0, 60.0, 100.0, 120.0, 150.0, 180.0];

/// Waves below this many hertz are removed by the high-pass filter, and not by a notch.
const SLOW_HERTZ: f64 = 200.0;

/// The shares of the power from which a tone is worth removing, and from which it is named though
/// no tag is read without it. At a tag's own rates, a tag that sends mostly zeros has such a tone.
const WORTH_REMOVING: f32 = 0.2;
const DOMINANT: f32 = 0.5;
const DOMINANT_AT_TAG_RATE: f32 = 0.93;

/// An alias has this share. The subcarrier of PSK may be at its frequency, but is no single line.
const ALIAS_SHARE: f32 = 0.75;

/// The periods, in carrier cycles, of the tones that tags make.
const TAG_PERIODS: [f64; 12] = [2., 4., 5., 8., 10., 16., 32., 40., 50., 64., 100., 128.];

/// How many hertz a reader's carrier may be off. Below the second frequency, a tone that could
/// be its alias is likelier a beat.
const CARRIER_TOLERANCE: f64 = 2500.0;
const LOWEST_ALIAS: f64 = 12e3;

/// Analyses the window `fine`, which was recorded with `rate` samples a second.
pub(super) fn analyse(fine: &[f32], rate: f64) -> Analysis {
    let mut analysis = Analysis::default();
    let mut conditions = Vec::from_iter(slow_wave(fine));
    analysis.suspected.clone_from(&conditions);
    let mut levels = if conditions.is_empty() {
        fine.to_vec()
    } else {
        high_pass(fine)
    };
    let spectrum = Spectrum::of_real(&levels, FINE_RATE);
    let share = |line: &Line| 2.0 * line.power / spectrum.total();
    // A few periods of anything slow look like a line, and so does what is left of a slow wave.
    let lowest = if conditions.is_empty() {
        0.0
    } else {
        SLOW_HERTZ
    };
    let strongest = spectrum.strongest(|hertz| hertz > spectrum.resolution.max(lowest));
    let tone = strongest.filter(|it| share(it) > WORTH_REMOVING && spectrum.prominence(*it) > 30.0);
    if let Some(tone @ Line { hertz, .. }) = tone {
        let is_dominant = match is_at_tag_rate(hertz) {
            true => share(&tone) > DOMINANT_AT_TAG_RATE,
            false => share(&tone) > DOMINANT,
        };
        analysis.is_one_tone = is_dominant;
        if is_alias(hertz, rate) {
            analysis
                .remedies
                .push(demodulate_alias(&levels, hertz, rate));
            // No tag has a tone near the carrier's own frequency, however resampling spreads it.
            if hertz > LOWEST_ALIAS && (share(&tone) > ALIAS_SHARE || hertz > 100e3) {
                analysis.is_one_tone = true;
                analysis.suspected.push(Condition::Alias { hertz });
                return analysis;
            }
        }
        let condition = match is_sine(&spectrum, tone) {
            true => Condition::Beat { hertz },
            false => Condition::Pulses { hertz },
        };
        analysis
            .suspected
            .extend(is_dominant.then(|| condition.clone()));
        conditions.push(condition);
        levels = remove_wave(levels, &spectrum, tone);
    }
    if !conditions.is_empty() {
        analysis.remedies.push(Remedy {
            fine: levels,
            conditions,
        });
    }
    analysis
}

/// Hum, or the beat of two carriers that are nearly alike, if it has much of the power of `fine`.
pub(super) fn slow_wave(fine: &[f32]) -> Option<Condition> {
    let slow: Vec<f32> = fine.chunks(BLOCK).map(mean).collect();
    let spectrum = Spectrum::of_real(&slow, FINE_RATE / BLOCK as f64);
    let line =
        spectrum.strongest(|hertz| (spectrum.resolution / 2.0..SLOW_HERTZ).contains(&hertz))?;
    let centre = mean(fine);
    let share = 2.0 * line.power / mean_of(fine, |level| (level - centre).powi(2));
    let tolerance = 0.6 + spectrum.resolution / 12.0;
    let is_beat = || {
        share > DOMINANT
            && line.hertz > spectrum.resolution
            && spectrum.prominence(line) > 100.0
            && is_sine(&spectrum, line)
    };
    match MAINS
        .into_iter()
        .find(|it| (it - line.hertz).abs() < tolerance)
    {
        Some(hertz) => (share > 0.3).then_some(Condition::Hum { hertz }),
        None => is_beat().then_some(Condition::Beat { hertz: line.hertz }),
    }
}

/// True if a tone has no more harmonics than the beat of two equal carriers.
fn is_sine(spectrum: &Spectrum, tone: Line) -> bool {
    let harmonics = (2..=5).map(|multiple| f64::from(multiple) * tone.hertz);
    let within = harmonics.filter(|&hertz| hertz < FINE_RATE / 2.0);
    within.map(|hertz| spectrum.power_at(hertz)).sum::<f32>() < 0.06 * tone.power
}

/// `levels` without what is slower than any line code: 100 Hz is left with a fiftieth.
pub(super) fn high_pass(levels: &[f32]) -> Vec<f32> {
    const SPAN: usize = 500;
    notch(&notch(levels, 0.0, SPAN), 0.0, SPAN)
}

/// `levels` without `tone`, and without those of its harmonics that are lines too.
fn remove_wave(mut levels: Vec<f32>, spectrum: &Spectrum, tone: Line) -> Vec<f32> {
    if tone.hertz < SLOW_HERTZ {
        return high_pass(&levels);
    }
    for multiple in 1..=4 {
        let hertz = f64::from(multiple) * tone.hertz;
        if hertz < FINE_RATE / 2.0 && spectrum.prominence(Line { hertz, ..tone }) > 30.0 {
            levels = notch(&levels, hertz / FINE_RATE, NOTCH_SPAN);
        }
    }
    levels
}

fn is_at_tag_rate(hertz: f64) -> bool {
    let fits = |period: f64, carrier: f64| (hertz * period / carrier - 1.0).abs() < 0.01;
    (TAG_PERIODS.iter()).any(|&period| CARRIERS.iter().any(|&it| fits(period, it)))
}

/// True if a carrier that is sampled `rate` times a second shows at about `hertz` in the window.
fn is_alias(hertz: f64, rate: f64) -> bool {
    let fold = |hertz: f64, rate: f64| (hertz - (hertz / rate).round() * rate).abs();
    let fits = |carrier| {
        let alias = fold(fold(carrier, rate), FINE_RATE);
        (alias - hertz).abs() < CARRIER_TOLERANCE.min(alias / 4.0)
    };
    rate < MIN_CARRIER_RATE && CARRIERS.into_iter().any(fits)
}

/// The envelope of a carrier at `hertz`. An alias keeps its sidebands, as far as they fit between
/// zero and half the sample rate.
fn demodulate_alias(levels: &[f32], hertz: f64, rate: f64) -> Remedy {
    let reach = hertz.min(rate.min(FINE_RATE) / 2.0 - hertz);
    let baseband = band_to_baseband(levels, hertz / FINE_RATE, reach / FINE_RATE);
    let mut fine: Vec<f32> = baseband.iter().map(|it| it.norm_sqr().sqrt()).collect();
    let mut analysis = carrier::analyse(&baseband, &fine, None);
    let mut conditions = vec![Condition::Alias { hertz }];
    if let Some(remedy) = analysis.remedies.pop() {
        fine = remedy.fine;
        conditions.extend(remedy.conditions);
    }
    Remedy { fine, conditions }
}
