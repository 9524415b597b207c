//! Bringing samples of any rate to [`FINE_RATE`].

use super::chunk::FINE_RATE;

/// Decimates by averaging, or interpolates linearly.
pub(super) struct Resampler {
    /// Input samples for each output sample.
    step: f64,
    /// How far the output is past the start of the next input sample.
    position: f64,
    /// The last input when interpolating; the sum so far when averaging.
    carried: Option<f32>,
}

impl Resampler {
    pub(super) fn new(rate: f64) -> Resampler {
        Resampler {
            step: rate / FINE_RATE,
            position: 0.0,
            carried: None,
        }
    }

    pub(super) fn push(&mut self, input: &[f32], output: &mut Vec<f32>) {
        if self.step == 0.5 {
            output.extend(input.iter().flat_map(|&sample| [sample; 2]));
        } else if self.step < 1.0 {
            self.interpolate(input, output);
        } else {
            self.average(input, output);
        }
    }

    /// Passes over `len` inputs, and gives the index of each at which an output is due. The rate
    /// must be at least [`FINE_RATE`].
    pub(super) fn instants(&mut self, len: usize) -> impl Iterator<Item = usize> + use<> {
        let (step, before) = (self.step, self.position);
        let count = ((before + len as f64) / step) as usize;
        self.position = before + len as f64 - count as f64 * step;
        self.carried = None;
        (1..=count).map(move |it| ((it as f64 * step - before - 1e-6) as usize).min(len - 1))
    }

    fn interpolate(&mut self, input: &[f32], output: &mut Vec<f32>) {
        for &sample in input {
            let Some(last) = self.carried.replace(sample) else {
                continue;
            };
            while self.position < 1.0 {
                output.push(last + (sample - last) * self.position as f32);
                self.position += self.step;
            }
            self.position -= 1.0;
        }
    }

    fn average(&mut self, input: &[f32], output: &mut Vec<f32>) {
        let mut sum = self.carried.map_or(0.0, f64::from);
        for sample in input.iter().copied().map(f64::from) {
            sum += sample;
            self.position += 1.0;
            if self.position >= self.step {
                self.position -= self.step;
                let beyond = sample * self.position;
                output.push(((sum - beyond) / self.step) as f32);
                sum = beyond;
            }
        }
        self.carried = Some(sum as f32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_keeps_its_time_and_height_at_any_rate() {
        for rate in [8e3, 44.1e3, 125e3, 134.2e3, 250e3, 333e3, 10e6] {
            let input: Vec<f32> = (0..rate as usize / 50)
                .map(|at| if (at as f64) < rate / 100.0 { 2.0 } else { 5.0 })
                .collect();
            let (mut resampler, mut output) = (Resampler::new(rate), Vec::new());
            input
                .chunks(97)
                .for_each(|chunk| resampler.push(chunk, &mut output));
            let step = output.iter().position(|&level| level > 3.5).unwrap();
            assert!(
                (step as f64 - 2500.0).abs() <= (FINE_RATE / rate).max(1.0),
                "{rate}"
            );
            assert!(
                (output[100] - 2.0).abs() + (output[4000] - 5.0).abs() < 1e-4,
                "{rate}"
            );
        }
    }
}
