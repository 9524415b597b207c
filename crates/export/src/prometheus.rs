//! A live run's counters in Prometheus's text format.

use std::fmt::{Display, Write};

use tagwire_pipeline::live::{Counters, LATENCY_BOUNDS, NodeCounters, RecordingState};

/// The text that `--metrics` serves.
pub fn render(counters: &Counters) -> String {
    let mut exposition = Exposition::default();
    let nodes: Vec<(String, &NodeCounters)> = (counters.nodes.iter())
        .map(|(address, node)| (address.map_or("none".into(), |n| n.to_string()), node))
        .collect();
    exposition.by_node(
        &nodes,
        ("frames_total", "Frames, by sender"),
        "from",
        |node| &node.frames,
    );
    exposition.by_node(
        &nodes,
        ("statuses_total", "Replies, by status"),
        "status",
        |node| &node.statuses,
    );
    exposition.by_node(
        &nodes,
        ("findings_total", "Findings, by code"),
        "code",
        |node| &node.findings,
    );
    exposition.family(
        "latency_seconds",
        "histogram",
        "Time from a request to its reply",
    );
    for (address, node) in &nodes {
        exposition.latency(address, node);
    }

    let line = &counters.line;
    exposition.family("link_up", "gauge", "Whether the port is open");
    for port in &line.ports {
        exposition.sample("", &[("port", &port.name)], u8::from(port.is_up));
    }
    exposition.family(
        "link_outages_total",
        "counter",
        "Times that the port was lost",
    );
    for port in &line.ports {
        exposition.sample("", &[("port", &port.name)], port.outages);
    }
    let is_recording = matches!(line.recording, RecordingState::Writing(_));
    for (name, help, value) in [
        ("bytes_total", "Bytes received", line.bytes),
        (
            "lost_bytes_total",
            "Bytes dropped before decoding",
            line.lost_bytes,
        ),
        (
            "undelivered_bytes_total",
            "Bytes that the proxy could not pass on",
            line.undelivered_bytes,
        ),
        (
            "unshown_frames_total",
            "Frames left out of a stalled output",
            counters.unshown,
        ),
        (
            "triggers_total",
            "Times that a trigger fired",
            line.triggers,
        ),
        (
            "recording",
            "Whether a capture is being written",
            is_recording.into(),
        ),
        (
            "baud",
            "The line's rate, or 0 while it is sought",
            line.baud.unwrap_or(0).into(),
        ),
    ] {
        exposition.family(
            name,
            if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            },
            help,
        );
        exposition.sample("", &[], value);
    }
    exposition.text
}

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.family = name;
        let _ = writeln!(
            self.text,
            "# HELP tagwire_{name} {help}.\n# TYPE tagwire_{name} {kind}"
        );
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &dyn Display)], value: impl Display) {
        let format = |(name, value): &(&str, &dyn Display)| {
            let value = value.to_string().replace('\\', r"\\");
            format!(
                "{name}=\"{}\"",
                value.replace('"', "\\\"").replace('\n', r"\n")
            )
        };
        let labels = match labels {
            [] => String::new(),
            _ => format!(
                "{{{}}}",
                labels.iter().map(format).collect::<Vec<_>>().join(",")
            ),
        };
        let _ = writeln!(self.text, "tagwire_{}{suffix}{labels} {value}", self.family);
    }

    fn by_node<K: Display>(
        &mut self,
        nodes: &[(String, &NodeCounters)],
        (name, help): (&'static str, &str),
        label: &str,
        counts: impl Fn(&NodeCounters) -> &std::collections::BTreeMap<K, u64>,
    ) {
        self.family(name, "counter", help);
        for (address, node) in nodes {
            for (key, count) in counts(node) {
                self.sample("", &[("node", address), (label, key)], count);
            }
        }
    }

    fn latency(&mut self, address: &dyn Display, node: &NodeCounters) {
        let bounds = LATENCY_BOUNDS.map(|millis| (millis as f64 / 1e3).to_string());
        let mut total = 0;
        for (bound, count) in bounds
            .into_iter()
            .chain(["+Inf".into()])
            .zip(node.latencies)
        {
            total += count;
            self.sample("_bucket", &[("node", address), ("le", &bound)], total);
        }
        self.sample("_sum", &[("node", address)], node.latency_sum.as_secs_f64());
        self.sample("_count", &[("node", address)], total);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tagwire_core::{Frame, Sender, Wire};
    use tagwire_pipeline::live::PortState;

    use super::*;

    #[test]
    fn buckets_add_up_and_labels_are_escaped() {
        let mut counters = Counters::default();
        for millis in [5, 6, 9000] {
            let mut frame = Frame::new(
                tagwire_spec::reader_named("rmxx1").unwrap().protocol,
                "get_snr",
                Sender::Reader,
                Wire::bytes(&[]),
            );
            (frame.node, frame.latency) = (Some(7), Some(Duration::from_millis(millis)));
            counters.count(&frame);
        }
        counters.line.ports.push(PortState {
            name: r#"\\.\"COM10"#.into(),
            is_up: true,
            outages: 0,
        });
        let exposition = render(&counters);
        for line in [
            r#"tagwire_latency_seconds_bucket{node="7",le="0.002"} 0"#,
            r#"tagwire_latency_seconds_bucket{node="7",le="0.005"} 1"#,
            r#"tagwire_latency_seconds_bucket{node="7",le="2"} 2"#,
            r#"tagwire_latency_seconds_bucket{node="7",le="+Inf"} 3"#,
            r#"tagwire_latency_seconds_sum{node="7"} 9.011"#,
            r#"tagwire_link_up{port="\\\\.\\\"COM10"} 1"#,
        ] {
            assert!(
                exposition.lines().any(|shown| shown == line),
                "{line} in {exposition}"
            );
        }
    }
}
