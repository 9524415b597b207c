//! Builds the bytes of a request.

use std::fmt;

use tagwire_core::Value;
use tagwire_core::text::escape;

use crate::description::reader_named;
use crate::{Error, ErrorKind};

/// A request, by the names that `tagwire protocols NAME` lists.
///
/// This only builds bytes. Unlike `tagwire send`, it does not refuse a command that writes or locks.
///
/// ```
/// let request = tagwire::Request::new("rmxx1", "ht2_read_page").field("page", 4);
/// assert_eq!(request.to_bytes()?, [0x03, 0x82, 0x04, 0x85]);
/// # Ok::<(), tagwire::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "nothing is built until `to_bytes` is called"]
pub struct Request {
    protocol: String,
    command: String,
    fields: Vec<(String, String)>,
    node: Option<u32>,
}

impl Request {
    /// The request for a command of a built-in or loaded protocol.
    pub fn new(protocol: impl Into<String>, command: impl Into<String>) -> Request {
        Request {
            protocol: protocol.into(),
            command: command.into(),
            fields: Vec::new(),
            node: None,
        }
    }

    /// Sets a field, as `tagwire send` takes it: a number, `true` or `false`, a word, or bytes in hex.
    pub fn field(mut self, name: impl Into<String>, value: impl fmt::Display) -> Request {
        let name = name.into();
        self.fields.retain(|(earlier, _)| *earlier != name);
        self.fields.push((name, value.to_string()));
        self
    }

    /// Addresses one reader of a bus.
    pub fn node(mut self, address: u32) -> Request {
        self.node = Some(address);
        self
    }

    /// The whole frame, with its checksum.
    ///
    /// # Errors
    /// With [`ErrorKind::InvalidOption`] if the protocol is unknown, and with [`ErrorKind::Request`]
    /// if the command, a field or the node does not fit it. No message repeats a field's value.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let reader = reader_named(&self.protocol)?;
        let refuse = |why: String| Error::new(ErrorKind::Request, escape(&why));
        let check_node = |node: u32| {
            let is_known = |node: &u8| reader.addresses.iter().any(|all| all.contains(node));
            let known = u8::try_from(node).ok().filter(is_known);
            known.ok_or_else(|| refuse(format!("{} has no node {node}", reader.protocol)))
        };
        let node = self.node.map(check_node).transpose()?;
        let fields = self.fields.iter();
        let values = Vec::from_iter(fields.map(|(name, text)| (&**name, Value::text(&**text))));
        let bytes = (reader.require_command(&self.command))
            .and_then(|command| reader.emit_request(command, &values, node));
        Ok(bytes.map_err(|why| refuse(why.to_string()))?.to_vec())
    }
}

/// Leaves out the values, which may be secrets.
impl fmt::Debug for Request {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Request")
            .field("protocol", &self.protocol)
            .field("command", &self.command)
            .field("node", &self.node)
            .finish_non_exhaustive()
    }
}
