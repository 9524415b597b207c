//! Advice with the commands and timings of one reader's description.

use tagwire_core::{Action, Protocol};
use tagwire_spec::{Command, Description, Selection, Sets};

use crate::Cause;
use crate::format::listed;

impl Cause {
    /// What to do with a reader of this protocol, unless the evidence suggests something more exact.
    pub fn advice_for(self, protocol: Protocol) -> String {
        let exact = tagwire_spec::reader(protocol).and_then(|reader| exact_advice(self, reader));
        let exact =
            exact.or_else(|| wiegand_advice(self).filter(|_| protocol == Protocol::Wiegand));
        exact.unwrap_or_else(|| self.advice().to_owned())
    }
}

fn wiegand_advice(cause: Cause) -> Option<String> {
    let advice = match cause {
        Cause::BadChecksum | Cause::BadLength => {
            "If a card gives the same bits each time, the site has a format of its own. If not, check \
             the ground wire, the shield and the cable's length."
        }
        Cause::Truncated => "Nothing to do. Record for longer to see the whole message.",
        _ => return None,
    };
    Some(advice.to_owned())
}

fn exact_advice(cause: Cause, reader: &Description) -> Option<String> {
    let find = |wanted: fn(&Command) -> bool| reader.commands.iter().find(|it| wanted(it));
    let (general, stop) = (cause.advice(), reader.with_action(Action::Stop));
    let clause = general.trim_end_matches('.');
    Some(match cause {
        Cause::DuplicateNode => {
            let command = find(|it| it.sets == Some(Sets::Address))?;
            let by_serial = command
                .request
                .field("reader_serial")
                .map(|_| ", which picks a reader by its serial number");
            format!(
                "{clause} with {}{}.",
                command.name,
                by_serial.unwrap_or_default()
            )
        }
        Cause::SilentNode if reader.baud.len() > 1 => format!(
            "Check that reader's supply and its A and B wires. A reader ignores frames for any other \
             address, and returns to {} baud when it loses power; `tagwire probe` finds both.",
            reader.baud[0]
        ),
        Cause::ChecksumMode => {
            let modes = listed(reader.modes.iter().map(|mode| mode.title.to_owned()));
            let leave = find(|it| it.mode != 0 && it.mode_on_success == Some(0))?.name;
            let on_failure =
                find(|it| it.mode_on_failure == Some(0)).map(|_| ", and also after a failed write");
            format!(
                "{general} It has {modes}, and returns to the first after {leave}{}.",
                on_failure.unwrap_or_default()
            )
        }
        Cause::CharDelay => format!(
            "{general} The reader drops a frame whose bytes are more than {} ms apart.",
            reader.byte_gap?.as_millis()
        ),
        Cause::BlockDelay => {
            let inherited = reader.base.into_iter().flat_map(|base| base.statuses);
            let wait = reader
                .statuses
                .iter()
                .chain(inherited)
                .find_map(|it| it.wait)?;
            format!(
                "After a serial error, send nothing for {} ms, so that the reader finds the start of the next frame.",
                wait.as_millis()
            )
        }
        Cause::FftWait => {
            let command = find(|it| it.wait_after.is_some())?;
            let wait = command.wait_after?.as_millis();
            format!(
                "Wait {wait} ms after the reply to {} before any tag command.",
                command.name
            )
        }
        Cause::ResetDuringRead => format!(
            "End permanent reading with {}. A reset also clears the reader's outputs.",
            stop?.name
        ),
        Cause::OutOfOrder => {
            let command = find(|it| it.leaves == Some(Selection::Authenticated))?;
            format!("{general} Crypto access also needs {}.", command.name)
        }
        Cause::OutOfTurn => match reader.console().and_then(|console| console.quiet) {
            Some(quiet) => format!(
                "{general} Start lines with {}, or wait for each character's echo.",
                quiet.escape_ascii()
            ),
            None => format!("{clause}, and end permanent reading with {}.", stop?.name),
        },
        _ => return None,
    })
}
