//! What a description can say of bytes without a conversation around them.

use tagwire_core::Direction;

use crate::Description;

impl Description {
    /// The protocol's name as its title writes it, for use in a sentence.
    pub fn short_title(&self) -> &'static str {
        let name = self.protocol.name();
        self.title
            .split(' ')
            .find(|word| word.eq_ignore_ascii_case(name))
            .unwrap_or(name)
    }

    /// True if `packet` has the opcode and the size of a documented request, in any mode.
    pub fn is_listed_request(&self, packet: &[u8]) -> bool {
        self.packets()
            .and_then(|it| it.parse(packet, Direction::Host))
            .is_some_and(|packet| {
                let mut commands = self.with_opcode(packet.header.opcode);
                commands.any(|it| !it.is_undocumented && it.request.admits(packet.data().len()))
            })
    }

    /// True if `packet` has the layout of a reply or a report, and no status that is not listed.
    pub fn is_listed_reply(&self, packet: &[u8]) -> bool {
        self.packets()
            .and_then(|it| it.parse(packet, Direction::Reader))
            .is_some_and(|packet| {
                self.commands.iter().any(|command| {
                    let is_listed =
                        |code: i16| self.listed_status(Some(command), code.into()).is_some();
                    packet.header.status.is_none_or(is_listed)
                        && self
                            .reply_layout(command, &packet.header, packet.data())
                            .is_some()
                })
            })
    }
}
