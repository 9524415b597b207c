//! USB captures of a serial adapter, from usbmon on Linux and USBPcap on Windows.

mod chip;
mod ftdi;
mod text;
mod transfer;

use std::collections::BTreeMap;
use std::fmt;

use tagwire_core::{Direction, LineEvent, Record, Time};

use self::chip::Chip;
pub(super) use self::text::UsbmonText;
pub(crate) use self::transfer::is_usb;
use self::transfer::{Address, Setup, Stage, Transfer};
use super::candidates::{Candidates, score};
use super::{chunk, lost};
use crate::order::ByteOrder;
use crate::records::Output;
use crate::{Error, limits};

/// One serial port of an adapter; only FTDI's are told apart.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Port {
    address: Address,
    number: u8,
}

impl fmt::Display for Port {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "USB device {}.{} port {}",
            self.address.0, self.address.1, self.number
        )
    }
}

#[derive(Default)]
struct Device {
    chip: Option<Chip>,
    is_disk: bool,
    latest_setup: Setup,
    transfers_in: u32,
}

#[derive(Default)]
pub(crate) struct Usb {
    devices: BTreeMap<Address, Device>,
    candidates: Candidates<Port>,
}

impl Usb {
    pub(crate) fn packet(
        &mut self,
        link_type: u16,
        order: ByteOrder,
        packet: &[u8],
        time: Option<Time>,
        out: &mut Output,
    ) {
        if let Some(transfer) = Transfer::parse(link_type, order, packet) {
            self.transfer(transfer, time, out);
        }
    }

    fn transfer(&mut self, transfer: Transfer, time: Option<Time>, out: &mut Output) {
        let Transfer {
            address,
            stage,
            data,
        } = transfer;
        if self.devices.len() == limits::SOURCES && !self.devices.contains_key(&address) {
            return;
        }
        let device = self.devices.entry(address).or_default();
        let (number, records) = match stage {
            Stage::Setup(setup) => {
                device.latest_setup = setup;
                device.control(time, data)
            }
            Stage::Control if data.is_empty() => return,
            Stage::Control => device.control(time, data),
            Stage::Bulk {
                endpoint,
                is_in,
                missing,
            } => (
                endpoint.div_ceil(2),
                device.bulk(time, is_in, data, missing),
            ),
        };
        let port = Port {
            address,
            number: if device.chip == Some(Chip::Ftdi) {
                number.max(1)
            } else {
                1
            },
        };
        let rank = if device.chip.is_some() {
            score::SERIAL
        } else {
            0
        };
        for record in records {
            self.candidates.offer(&port, rank, record, out);
        }
    }

    pub(crate) fn finish(&mut self, out: &mut Output) -> Result<(), Error> {
        if self.candidates.finish(out) {
            return Ok(());
        }
        Err(Error::Invalid(
            "this USB capture holds no traffic of a serial adapter".into(),
        ))
    }
}

impl Device {
    /// The port that a control transfer concerns, and the change of rate that it makes.
    fn control(&mut self, time: Option<Time>, data: &[u8]) -> (u8, Vec<Record>) {
        let setup = self.latest_setup;
        let is_device_descriptor = (setup.kind, setup.request, setup.value) == (0x80, 6, 0x0100);
        if is_device_descriptor && let Some(chip) = Chip::from_device_descriptor(data) {
            self.chip = Some(chip);
        }
        // A vendor's request means something else to another vendor's chip.
        let fits = |(chip, _): &(Chip, u32)| {
            *chip == Chip::Acm || self.chip.is_none_or(|known| known == *chip)
        };
        let rate = Chip::from_baud_request(setup, data)
            .filter(fits)
            .map(|(chip, rate)| {
                self.chip = Some(chip);
                Record::event(time, Direction::Unknown, LineEvent::Baud(rate))
            });
        (setup.index as u8, rate.into_iter().collect())
    }

    fn bulk(&mut self, time: Option<Time>, is_in: bool, data: &[u8], missing: u64) -> Vec<Record> {
        self.is_disk |= data.len() == 31 && data.starts_with(b"USBC");
        if is_in && self.chip.is_none() && self.transfers_in < 2 {
            self.transfers_in += 1;
            self.chip = ftdi::has_status(data).then_some(Chip::Ftdi);
        }
        let direction = if is_in {
            Direction::Reader
        } else {
            Direction::Host
        };
        let mut records = match self.chip {
            None if self.is_disk => return Vec::new(),
            Some(Chip::Ftdi) if is_in => ftdi::records(time, data),
            _ if data.is_empty() => Vec::new(),
            _ => vec![chunk(time, direction, data)],
        };
        records.extend((missing > 0).then(|| lost(time, direction, missing)));
        records
    }
}
