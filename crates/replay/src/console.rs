//! What sets the frames of a line protocol apart.

use tagwire_core::{Frame, Role};
use tagwire_spec::Console;

/// The syntax of the frame's protocol, if that is a line protocol.
pub(crate) fn console_of(frame: &Frame) -> Option<&'static Console> {
    tagwire_spec::reader(frame.protocol)?.console()
}

/// True if the frame's protocol is a packet protocol.
pub(crate) fn is_packet(frame: &Frame) -> bool {
    tagwire_spec::reader(frame.protocol).is_some_and(|it| it.packets().is_some())
}

/// True if `byte` ends or aborts the line that is being typed.
pub(crate) fn is_line_break(console: &Console, byte: u8) -> bool {
    Console::is_line_end(byte) || [console.abort, console.quiet].contains(&Some(byte))
}

/// The length of a line without its ending.
pub(crate) fn text_len(line: &Frame) -> usize {
    let bytes = line.bytes().iter();
    bytes.take_while(|it| !Console::is_line_end(**it)).count()
}

/// True for the echo of a line that is not yet ended.
pub(crate) fn is_partial_echo(frame: &Frame) -> bool {
    frame.role == Role::Echo && text_len(frame) == frame.bytes().len()
}

/// True for a line event, or the LF of a CR LF that came on its own.
pub(crate) fn is_empty(frame: &Frame) -> bool {
    frame.role == Role::Event || frame.bytes() == b"\n" && console_of(frame).is_some()
}
