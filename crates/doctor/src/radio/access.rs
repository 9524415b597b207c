//! Reads and writes of a tag's memory: those that the tag forbids, and data that differs.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Action, Bytes, Code, Frame, Severity, StatusClass, Time, Value};
use tagwire_spec::memory::{PAGE_BYTES, Refuses, Transfer};
use tagwire_spec::{Family, Risk};

use super::cases::Cases;
use crate::Cause;
use crate::diagnosis::{Candidate, error_if};
use crate::exchange::{PairedFrame, command, fingerprint, public};
use crate::format::{counted, rate};
use crate::memory::{address, transfer_on_air};

/// After this time, the tag may have been elsewhere, or another may have taken its place.
const FRESH: Duration = Duration::from_secs(5);
/// How many pages are remembered for each reader.
const MOST_PAGES: usize = 256;

/// What a request does with a tag's memory.
#[derive(Clone)]
struct Access {
    request: u64,
    name: &'static str,
    /// `None` for a reader whose description names no memory map.
    family: Option<Family>,
    transfer: Transfer,
    page: usize,
    is_enciphered: bool,
    /// What it writes.
    data: Option<Data>,
}

/// Contents that are only ever compared, unless they are no secret.
#[derive(Clone)]
struct Data {
    bytes: Bytes,
    is_secret: bool,
}

impl Data {
    /// The field `name`, unless it has been masked or blanked.
    fn of(frame: &Frame, name: &str) -> Option<Data> {
        let field = frame.fields.iter().find(|it| it.name == name)?;
        Some(Data {
            bytes: Bytes::from_slice(field.value.as_bytes()?),
            is_secret: field.secret,
        })
    }
}

impl Access {
    fn of(request: &Frame) -> Option<Access> {
        let (family, transfer) = match command(request) {
            None => (
                Some(Family::of(request.protocol)?),
                transfer_on_air(request)?,
            ),
            Some(it) if it.is_open_ended() => return None,
            Some(it) => match it.action {
                Action::Write => (it.family, Transfer::Write),
                Action::Read => (
                    it.family,
                    it.memory.map_or(Transfer::Read, |it| it.transfer),
                ),
                _ => return None,
            },
        };
        let page = address(&request.fields)?.into();
        Some(Access {
            request: request.n,
            name: request.name,
            family,
            transfer,
            page: family.map_or(page, |it| it.page(page)),
            is_enciphered: request.field("crypto") == Some(&Value::Flag(true)),
            data: Data::of(request, "data"),
        })
    }
}

/// What a page is known to hold, and how that came to be known.
#[derive(Clone)]
struct Known {
    data: Data,
    transfer: Transfer,
    time: Option<Time>,
}

/// What is known of the tag that one reader talks to.
#[derive(Clone, Default)]
struct Session {
    id: Option<u64>,
    config: Option<(Family, Bytes)>,
    is_authenticated: bool,
    asked: Option<Access>,
    pages: BTreeMap<(Option<Family>, usize), Known>,
    /// The ID that was last given to a tag, until one is read.
    new_id: Option<(Data, Option<Time>)>,
}

impl Session {
    /// Why the tag must refuse a transfer, if it must.
    fn refusal(&self, access: &Access, page: usize, transfer: Transfer) -> Option<String> {
        let family = access.family?;
        let config = self.config.as_ref().filter(|it| it.0 == family);
        let config = config.map(|(_, bytes)| &bytes[..]);
        let mut protections = family.protections(config, page);
        let protection = protections.find(|it| match it.refuses {
            Refuses::Reads => transfer != Transfer::Write,
            Refuses::Writes => transfer == Transfer::Write,
            Refuses::Both => true,
            Refuses::Plain => !access.is_enciphered,
            Refuses::Unauthenticated => !self.is_authenticated,
        })?;
        let config = config.filter(|_| protection.when.mask != 0);
        let by = config.map(|it| format!("by the tag's configuration {}, ", Value::hex(it)));
        Some(format!(
            "{} of page {page}: {}{}",
            access.name,
            by.unwrap_or_default(),
            protection.why
        ))
    }

    fn follow_tag(&mut self, paired: &PairedFrame) {
        let (frame, request) = (paired.frame, paired.request);
        let selected = request.filter(|_| paired.outcome == Some(StatusClass::Ok));
        let id = paired.id().or_else(|| selected?.field("id"));
        if let Some(id) = id.and_then(Value::as_bytes).map(fingerprint) {
            self.is_authenticated = false;
            if self.id.replace(id) != Some(id) {
                self.config = None;
                self.pages.clear();
            }
        }
        let command = request.and_then(|it| it.command);
        self.is_authenticated |= selected.is_some_and(|it| {
            it.action() == Action::Authenticate
                || it.exchange.name == Action::Authenticate.name()
                || command.is_some_and(|it| it.is_login)
        });
        if let Some(family) = command.map_or_else(|| Family::of(frame.protocol), |it| it.family)
            && let Some(config) = public(frame, "config").and_then(Value::as_bytes)
        {
            self.config = Some((family, Bytes::from_slice(config)));
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Accesses {
    /// By node, and by whether it is on the air.
    sessions: BTreeMap<(Option<u8>, bool), Session>,
    faults: Faults,
}

#[derive(Clone, Default)]
struct Faults {
    denied: Cases,
    has_denied_write: bool,
    comparisons: u64,
    mismatches: Cases,
    /// An ID that was not taken. A writer tries each kind of chip in turn, so a later try may work.
    untaken_id: Option<(Bytes, Cases)>,
}

impl Accesses {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        if frame.is_damaged() {
            // It may have been a write, or the ID of another tag.
            return self.sessions.retain(|place, _| place.1 != is_air);
        }
        let session = self.sessions.entry((frame.node, is_air)).or_default();
        match paired.outcome {
            _ if paired.is_request => self.faults.observe_request(frame, session),
            Some(outcome) => self.faults.observe_reply(paired, outcome, session),
            None => {}
        }
    }

    pub(super) fn diagnose(&self, out: &mut Vec<Candidate>) {
        self.faults.diagnose(out);
    }
}

impl Faults {
    fn observe_request(&mut self, frame: &Frame, session: &mut Session) {
        session.asked = Access::of(frame);
        let is_unanswered = frame.has(Code::NoReply);
        let Some(access) = session.asked.clone() else {
            let may_write = command(frame).map_or(!frame.protocol.is_air(), |it| {
                it.reaches_tag() && it.risk > Risk::Read
            });
            if may_write || is_unanswered || !frame.secret.is_empty() && frame.protocol.is_air() {
                session.pages.clear();
            }
            if let Some(id) = Data::of(frame, "new_id") {
                session.new_id = Some((id, frame.time));
            }
            return;
        };
        if is_unanswered && frame.protocol.is_air() {
            self.fail(frame, &access, session);
        } else if access.transfer == Transfer::Write {
            let len = access
                .data
                .as_ref()
                .map_or(4, |it| it.bytes.len() / PAGE_BYTES);
            // Without a memory map, nothing says how far a write reaches.
            let reach = access.page..access.page + len.max(1);
            (session.pages).retain(|it, _| access.family.is_some() && !reach.contains(&it.1));
            // On the air, some tags do not acknowledge the data.
            if frame.protocol.is_air() {
                self.succeed(frame, &access, session);
            }
        }
    }

    fn observe_reply(&mut self, paired: &PairedFrame, outcome: StatusClass, session: &mut Session) {
        let frame = paired.frame;
        let access = session
            .asked
            .take_if(|it| Some(it.request) == frame.request);
        let is_refused = frame.field("accepted") == Some(&Value::Flag(false));
        if outcome != StatusClass::Ok || is_refused {
            let is_explained = paired.request.is_some_and(|it| it.is_faulty);
            let may_be_refusal =
                is_refused || matches!(outcome, StatusClass::NoTag | StatusClass::Failed);
            if let Some(access) = access.filter(|_| may_be_refusal && !is_explained) {
                self.fail(frame, &access, session);
            }
            if paired
                .request
                .is_some_and(|it| it.field("new_id").is_some())
            {
                session.new_id = None;
            }
            return session.pages.clear();
        }
        session.follow_tag(paired);
        if let Some(access) = access {
            self.succeed(frame, &access, session);
        }
        if let Some(id) = paired.id().and_then(Value::as_bytes)
            && let Some((written, time)) = session.new_id.take()
            && is_fresh(time, frame)
            && written.bytes.len() == id.len()
        {
            self.compare_id(frame, written, id);
        }
    }

    fn fail(&mut self, frame: &Frame, access: &Access, session: &mut Session) {
        session.pages.clear();
        if let Some(refusal) = session.refusal(access, access.page, access.transfer) {
            self.has_denied_write |= access.transfer == Transfer::Write;
            self.denied.add(frame, || refusal);
        }
    }

    fn succeed(&mut self, frame: &Frame, access: &Access, session: &mut Session) {
        let data = match access.transfer {
            Transfer::Write => access.data.clone(),
            _ => Data::of(frame, "data"),
        };
        let Some(data) = data.filter(|it| !it.bytes.is_empty()) else {
            return;
        };
        let size = access.family.map_or(data.bytes.len(), |_| PAGE_BYTES);
        let mask = if access.transfer == Transfer::ReadInverted {
            0xFF
        } else {
            0
        };
        for (page, bytes) in (access.page..).zip(data.bytes.chunks_exact(size)) {
            let is_config = access.family.and_then(Family::config_page) == Some(page);
            if is_config && access.transfer == Transfer::Write {
                // A tag keeps some bits as they are, and may heed the others only after a reset.
                session.config = None;
                if access.family.is_some_and(|it| it.chips().count() > 1) {
                    continue;
                }
            }
            let now = Known {
                data: Data {
                    bytes: bytes.iter().map(|byte| byte ^ mask).collect(),
                    is_secret: data.is_secret || access.family.is_some_and(|it| it.is_secret(page)),
                },
                transfer: access.transfer,
                time: frame.time,
            };
            if session.pages.len() >= MOST_PAGES {
                session.pages.clear();
            }
            if let Some(before) = session.pages.insert((access.family, page), now.clone())
                && now.transfer != Transfer::Write
                && now.transfer != before.transfer
                && now.data.bytes.len() == before.data.bytes.len()
                && is_fresh(before.time, frame)
            {
                let refusal = session.refusal(access, page, Transfer::Write);
                self.compare(frame, page, [&before, &now], refusal);
            }
        }
    }

    /// `refusal` says why the page cannot be written, if it cannot.
    fn compare(
        &mut self,
        frame: &Frame,
        page: usize,
        [before, now]: [&Known; 2],
        refusal: Option<String>,
    ) {
        self.comparisons += 1;
        let was_written = before.transfer == Transfer::Write;
        if before.data.bytes == now.data.bytes {
            return;
        }
        if let Some(refusal) = refusal.filter(|_| was_written) {
            self.has_denied_write = true;
            return self
                .denied
                .add(frame, || format!("the write before {refusal}"));
        }
        let [first, second] = [before, now].map(|it| Value::hex(&it.data.bytes));
        let example = match (before.data.is_secret || now.data.is_secret, was_written) {
            (true, true) => {
                format!("page {page}, which may hold a secret, did not read back as written")
            }
            (true, false) => {
                format!("page {page}, which may hold a secret, differed in an inverted read")
            }
            (false, true) => {
                format!("page {page} was written as {first}, and read back as {second}")
            }
            (false, false) => {
                format!("a plain and an inverted read of page {page} came to {first} and {second}")
            }
        };
        self.mismatches.add(frame, || example);
    }

    fn compare_id(&mut self, frame: &Frame, written: Data, read: &[u8]) {
        self.comparisons += 1;
        let earlier = self.untaken_id.take();
        if let Some((_, cases)) = earlier.filter(|(id, _)| *id != written.bytes) {
            self.mismatches.merge(&cases);
        }
        if written.bytes[..] != *read && !written.is_secret {
            let (mut cases, wanted) = (Cases::default(), Value::hex(&written.bytes));
            let example = format!(
                "the ID was written as {wanted}, and read back as {}",
                Value::hex(read)
            );
            cases.add(frame, || example);
            self.untaken_id = Some((written.bytes, cases));
        }
    }

    fn diagnose(&self, out: &mut Vec<Candidate>) {
        let Cases { evidence, example } = &self.denied;
        if evidence.count > 0 {
            let message = format!(
                "The tag was bound to refuse {}, first {example}.",
                counted(evidence.count, "command")
            );
            let denied = evidence.suggests(
                Cause::AccessDenied,
                error_if(self.has_denied_write),
                message,
            );
            let symptoms = [Cause::WeakTag, Cause::NoReply, Cause::UnverifiedWrite];
            out.push(denied.explains(&symptoms, evidence.count));
        }
        let mut mismatches = self.mismatches.clone();
        self.untaken_id
            .iter()
            .for_each(|(_, cases)| mismatches.merge(cases));
        let Cases { evidence, example } = mismatches;
        if evidence.count > 0 {
            let differing = rate(evidence.count, self.comparisons, "comparison");
            let message = format!("The data differed in {differing}. First {example}.");
            let mismatch = evidence.suggests(Cause::DataMismatch, Severity::Warning, message);
            out.push(mismatch.explains(&[Cause::UnverifiedWrite], evidence.count));
        }
    }
}

fn is_fresh(since: Option<Time>, frame: &Frame) -> bool {
    (frame.time.zip(since)).is_none_or(|(now, then)| now.since(then) <= FRESH)
}
