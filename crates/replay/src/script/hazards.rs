//! What playing a script could do to real hardware.

use tagwire_core::{Frame, Sender, Value};
use tagwire_host::risk;
use tagwire_spec::Risk;

use super::statement::Pattern;
use super::{Script, ScriptError};
use crate::safety::hidden_requests;

impl Script {
    /// What playing the host would send that writes, including the requests that a reader could find
    /// within raw bytes. Each has the number of its line.
    pub(crate) fn hazards(&self) -> Vec<Frame> {
        let mut requests = Vec::from_iter(self.requests().map(|it| self.worst_case(it)));
        for (index, hidden) in hidden_requests(&Vec::from_iter(&requests)) {
            if risk(&hidden) > risk(&requests[index]) {
                requests[index] = hidden;
            }
        }
        requests.retain(|request| risk(request) > Risk::Read);
        requests
    }

    /// Fails at the first request that tagwire has no value for, and so cannot send as the host.
    pub fn check_requests(&self) -> Result<(), ScriptError> {
        self.requests().try_for_each(|it| self.check_values(it))
    }

    fn requests(&self) -> impl Iterator<Item = usize> {
        (0..self.statements.len()).filter(|it| self.is_sent(*it, Sender::Host))
    }

    /// What playing the reader could send unasked that a real reader would take for a write.
    pub(crate) fn unasked_hazards(&self) -> Vec<Frame> {
        let exchanges = self
            .blocks
            .iter()
            .flat_map(|it| &it.exchanges)
            .chain(&self.anytime);
        let unasked = exchanges.filter(|it| self.is_sent(it.start, Sender::Reader));
        let frames: Vec<&Frame> = unasked.map(|it| &self.samples[it.start].frame).collect();
        hidden_requests(&frames)
            .into_iter()
            .map(|it| it.1)
            .collect()
    }

    /// True if `side` sends this statement, which in `anytime` takes a period.
    fn is_sent(&self, index: usize, side: Sender) -> bool {
        let statement = &self.statements[index];
        statement.from == side
            && (statement.after.is_some() || self.anytime.iter().all(|it| it.start != index))
    }

    fn check_values(&self, index: usize) -> Result<(), ScriptError> {
        let statement = &self.statements[index];
        let mut terms = statement.terms.iter();
        let open = terms.find(|it| it.value.is_none() && !matches!(it.pattern, Pattern::Recall(_)));
        let why = match open {
            _ if statement.has_secret() => {
                "a secret was left out of this request, so it cannot be sent; write its value in"
                    .to_owned()
            }
            Some(term) => format!(
                "the host needs a value to send; give one in brackets, as in `{term}(VALUE)`"
            ),
            None => return Ok(()),
        };
        Err(ScriptError::Line(statement.line, why))
    }

    /// A request's frame, in which a value that only the live line can tell counts as the worst.
    pub(super) fn worst_case(&self, index: usize) -> Frame {
        let mut frame = self.samples[index].frame.clone();
        for field in &mut frame.fields {
            let term = self.statements[index].term(field.name);
            if term.is_some_and(|it| matches!(it.pattern, Pattern::Recall(_))) {
                field.value = Value::Hidden;
            }
        }
        frame
    }
}
