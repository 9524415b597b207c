//! usbmon's text, as `cat /sys/kernel/debug/usb/usbmon/1u` saves it where there is no Wireshark.

use tagwire_core::Time;
use tagwire_core::text::parse_hex;

use super::Usb;
use super::transfer::{Address, IN, Setup, Stage, Transfer, bulk};
use crate::Error;
use crate::import::Importer;
use crate::lines::head_lines;
use crate::records::Output;

/// The kernel's stamps start again after this many microseconds.
const WRAP: i64 = 4_096_000_000;

#[derive(Default)]
pub(in crate::import) struct UsbmonText {
    usb: Usb,
    latest: Option<u32>,
    elapsed_micros: i64,
}

/// `ffff8800d5e1a0c0 3575914555 S Bo:1:005:2 -115 3 = 024745`
struct Event {
    micros: u32,
    address: Address,
    /// `None` for what can hold nothing of a serial line.
    stage: Option<Stage>,
    data: Vec<u8>,
}

impl Event {
    fn parse(line: &str) -> Option<Event> {
        let (header, data) = line.split_once('=').unwrap_or((line, ""));
        let groups: Vec<_> = data.split_whitespace().map_while(parse_hex).collect();
        let data = groups.concat();
        let words: Vec<&str> = header.split_whitespace().collect();
        let [_, micros, event @ ("S" | "C" | "E"), pipe, rest @ ..] = &words[..] else {
            return None;
        };
        // The older form has no bus.
        let (kind, bus, device, endpoint) = match pipe.split(':').collect::<Vec<_>>()[..] {
            [kind, bus, device, endpoint] => (kind, bus, device, endpoint),
            [kind, device, endpoint] => (kind, "0", device, endpoint),
            _ => return None,
        };
        let hex = |word: &str| u16::from_str_radix(word, 16).ok();
        let stage = match (kind, rest) {
            _ if *event == "E" => None,
            ("Ci" | "Co", ["s", kind, request, value, index, ..]) => Some(Stage::Setup(Setup {
                kind: hex(kind)? as u8,
                request: hex(request)? as u8,
                value: hex(value)?,
                index: hex(index)?,
            })),
            ("Ci" | "Co", _) => Some(Stage::Control),
            ("Bi" | "Bo", [_, length, ..]) => {
                let endpoint = endpoint.parse::<u8>().ok()? | if kind == "Bi" { IN } else { 0 };
                bulk(endpoint, *event == "S", length.parse().ok()?, &data)
            }
            ("Ii" | "Io" | "Zi" | "Zo", _) => None,
            _ => return None,
        };
        Some(Event {
            micros: micros.parse().ok()?,
            address: (bus.parse().ok()?, device.parse().ok()?),
            stage,
            data,
        })
    }
}

impl Importer for UsbmonText {
    const KIND: &'static str = "usbmon text";

    fn recognise(head: &str) -> Option<UsbmonText> {
        let first = head_lines(head).take(20).find_map(Event::parse);
        first.map(|_| UsbmonText::default())
    }

    fn line(&mut self, line: &str, out: &mut Output) -> Result<(), String> {
        let Some(event) = Event::parse(line) else {
            out.stray_line(line);
            return Ok(());
        };
        let before = self.latest.replace(event.micros).unwrap_or(event.micros);
        let step = i64::from(event.micros) - i64::from(before);
        self.elapsed_micros += if step < -WRAP / 2 { step + WRAP } else { step };
        if let Some(stage) = event.stage {
            let transfer = Transfer {
                address: event.address,
                stage,
                data: &event.data,
            };
            let time = Time::from_nanos(self.elapsed_micros.saturating_mul(1000));
            self.usb.transfer(transfer, Some(time), out);
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Output) -> Result<(), Error> {
        self.usb.finish(out)
    }
}
