//! The reader's side of a packet protocol.

use std::time::Duration;

use tagwire_core::{Bytes, Direction, Time};
use tagwire_spec::{Header, PartKind, Sets};

use super::Reader;
use crate::environment::{Environment, ms};
use crate::message::{Reply, Request, has_address, is_packet_over, reply_address};

/// The pause that ends an unfinished packet, if the description gives none.
const DEFAULT_BYTE_GAP: Duration = ms(250);

impl Reader {
    pub(super) fn receive_byte(&mut self, byte: u8, env: &mut Environment) {
        self.received.push(byte);
        self.received_at = env.now;
        // Where requests have a start marker, all that comes before one is ignored.
        while !self.received.is_empty() && !self.can_start_request() {
            self.received.remove(0);
        }
        if !self.received.is_empty()
            && is_packet_over(self.description, &self.received, Direction::Host)
        {
            self.take_packet(env);
        }
    }

    fn can_start_request(&self) -> bool {
        let framing = self.description.packets().into_iter();
        let mut formats = framing.flat_map(|it| it.formats_of(Direction::Host));
        formats.any(|it| {
            it.start
                .iter()
                .zip(&self.received)
                .all(|(own, got)| own == got)
        })
    }

    pub(super) fn packet_timeout(&self) -> Option<Time> {
        let gap = self.description.byte_gap.unwrap_or(DEFAULT_BYTE_GAP);
        self.description.packets().map(|_| self.received_at + gap)
    }

    /// Acts on a whole packet, or on what has come of one.
    pub(super) fn take_packet(&mut self, env: &mut Environment) {
        let (description, wire) = (self.description, std::mem::take(&mut self.received));
        let envelope = description
            .packets()
            .and_then(|it| it.parse(&wire, Direction::Host));
        let header = envelope.as_ref().map(|it| it.header).unwrap_or_default();
        let is_addressed = has_address(description, Direction::Host, &header, self.address());
        let request = self.parse(&wire);
        let readdressing = request
            .as_ref()
            .filter(|it| it.command.sets == Some(Sets::Address));
        let serial = readdressing.and_then(|it| it.fields.get("reader_serial"));
        let is_mine = match serial.zip(self.device.serial()) {
            Some((wanted, own)) => wanted.to_string() == own,
            // On a bus, the address in a damaged packet cannot be trusted.
            None => {
                self.node == 0 && (is_addressed || self.address().is_none())
                    || is_addressed && envelope.is_some_and(|it| it.valid_modes() != 0)
            }
        };
        if !is_mine || self.is_silent(env) {
            return;
        }
        match request.filter(|_| is_addressed || self.node != 0) {
            Some(request) => {
                if let Some(replies) = self.execute(&request, env) {
                    for reply in &replies {
                        self.send_packet(&request, reply, env);
                    }
                    self.finish(&request, &replies);
                }
            }
            None => {
                let status = self.device.reject(description, &wire);
                if let Some(packet) = status.and_then(|it| self.rejection(it, &header)) {
                    let latency = self.latency(None, status, packet.len(), env);
                    self.send(&packet, latency, env);
                }
            }
        }
        self.busy_until = self.sending_until;
    }

    pub(super) fn send_packet(&mut self, request: &Request, reply: &Reply, env: &mut Environment) {
        let header = self.reply_header(&request.header);
        if let Some(packet) = reply.emit(self.description, request.command, &header) {
            let latency = self.latency(Some(request), reply.failure, packet.len(), env);
            self.send(&packet, latency, env);
        }
    }

    /// The packet with this status, in a layout that stands for it or else in the status part.
    fn rejection(&self, status: i32, request: &Header) -> Option<Bytes> {
        let (description, mut header) = (self.description, self.reply_header(request));
        let commands = description
            .commands
            .iter()
            .filter(|it| it.mode == self.mode);
        let mut layouts = commands.flat_map(|it| it.replies.iter().map(move |layout| (it, layout)));
        if let Some((command, layout)) = layouts.find(|(_, it)| it.status == Some(status)) {
            let reply = Reply::in_layout(layout, &[]);
            return reply.emit(description, command, &header);
        }
        (header.status, header.address) = (
            Some(status as i16),
            reply_address(description, header.address),
        );
        let formats = description.packets()?.formats_of(Direction::Reader);
        let formats = formats.filter(|it| it.part(PartKind::Status).is_some());
        let differs = |has_address: bool| has_address != header.address.is_some();
        let format = formats.min_by_key(|it| differs(it.part(PartKind::Address).is_some()))?;
        format.emit(header, &[], self.mode)
    }
}
