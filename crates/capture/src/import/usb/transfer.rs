//! A USB transfer, from the header that usbmon or USBPcap puts before it.

use crate::order::ByteOrder;

const USBMON: u16 = 189;
const USBMON_MAPPED: u16 = 220;
const USBPCAP: u16 = 249;

const CONTROL: u8 = 2;
const BULK: u8 = 3;
pub(super) const IN: u8 = 0x80;

pub(crate) fn is_usb(link_type: u16) -> bool {
    [USBMON, USBMON_MAPPED, USBPCAP].contains(&link_type)
}

/// A bus, and a device on it.
pub(super) type Address = (u16, u16);

/// The eight bytes that start a control transfer.
#[derive(Clone, Copy, Default)]
pub(super) struct Setup {
    pub(super) kind: u8,
    pub(super) request: u8,
    pub(super) value: u16,
    pub(super) index: u16,
}

impl Setup {
    fn parse(bytes: &[u8]) -> Option<Setup> {
        Some(Setup {
            kind: *bytes.first()?,
            request: *bytes.get(1)?,
            value: ByteOrder::LITTLE.u16(bytes, 2)?,
            index: ByteOrder::LITTLE.u16(bytes, 4)?,
        })
    }
}

pub(super) enum Stage {
    /// The start of a control transfer, with any data for the device.
    Setup(Setup),
    /// The data or the end of the latest control transfer.
    Control,
    /// Bulk data, with the count of bytes that were not captured.
    Bulk {
        endpoint: u8,
        is_in: bool,
        missing: u64,
    },
}

pub(super) struct Transfer<'a> {
    pub(super) address: Address,
    pub(super) stage: Stage,
    pub(super) data: &'a [u8],
}

impl<'a> Transfer<'a> {
    /// `None` for a packet that can hold nothing of a serial line.
    pub(super) fn parse(
        link_type: u16,
        order: ByteOrder,
        packet: &'a [u8],
    ) -> Option<Transfer<'a>> {
        match link_type {
            USBPCAP => Transfer::usbpcap(packet),
            USBMON => Transfer::usbmon(order, packet.split_at_checked(48)?),
            _ => Transfer::usbmon(order, packet.split_at_checked(64)?),
        }
    }

    fn usbmon(order: ByteOrder, (header, data): (&[u8], &'a [u8])) -> Option<Transfer<'a>> {
        let (is_submission, has_setup) = (header[8] == b'S', header[14] == 0);
        let stage = match header[9] {
            CONTROL if is_submission && has_setup => Stage::Setup(Setup::parse(&header[40..])?),
            CONTROL => Stage::Control,
            BULK => bulk(header[10], is_submission, order.u32(header, 32)?, data)?,
            _ => return None,
        };
        Some(Transfer {
            address: (order.u16(header, 12)?, header[11].into()),
            stage,
            data,
        })
    }

    fn usbpcap(packet: &'a [u8]) -> Option<Transfer<'a>> {
        let order = ByteOrder::LITTLE;
        let (header, mut data) = packet.split_at_checked(order.u16(packet, 0)?.into())?;
        let length = order.u32(header, 23)?;
        let stage = match header[22] {
            CONTROL if *header.get(27)? == 0 => {
                let setup;
                (setup, data) = data.split_at_checked(8)?;
                Stage::Setup(Setup::parse(setup)?)
            }
            CONTROL => Stage::Control,
            BULK => bulk(header[21], header[16] & 1 == 0, length, data)?,
            _ => return None,
        };
        Some(Transfer {
            address: (order.u16(header, 17)?, order.u16(header, 19)?),
            stage,
            data,
        })
    }
}

/// Data goes out with a transfer's submission, and comes in with its completion.
pub(super) fn bulk(endpoint: u8, is_submission: bool, length: u32, data: &[u8]) -> Option<Stage> {
    let is_in = endpoint & IN != 0;
    let missing = u64::from(length).saturating_sub(data.len() as u64);
    (is_in != is_submission && length > 0).then_some(Stage::Bulk {
        endpoint: endpoint & !IN,
        is_in,
        missing,
    })
}
