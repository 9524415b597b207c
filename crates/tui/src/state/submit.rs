//! What a typed line does: filter, search, go to a frame, mark, save.

use std::path::{Path, PathBuf};

use tagwire_core::Severity;
use tagwire_core::filter::{Filter, ParseError};
use tagwire_pipeline::live::RecordingState;

use super::jump::Jump;
use super::prompt::{Hint, Prompt, PromptKind};
use super::{Effect, Monitor, Pane, UnsavedMark, View};
use crate::Selection;
use crate::filtered_report::FilteredReport;
use crate::rows::{FilterScan, Query};
use crate::text::{Clock, seconds_at};

/// Where a search looks for a plain word.
const SEARCHED: [&str; 7] = [
    "name",
    "id",
    "raw",
    "status_text",
    "finding",
    "comment",
    "data",
];

impl Monitor {
    pub(super) fn ask(&mut self, ask: PromptKind) {
        let frame = self
            .selected_number()
            .filter(|_| !(self.kind.is_live() && self.is_following()));
        let text = match ask {
            PromptKind::Filter => self
                .rows
                .shown
                .query
                .as_ref()
                .map(|query| query.text.clone()),
            PromptKind::Save if self.is_saving => {
                return self.say(Severity::Warning, "The last save is not over yet.");
            }
            PromptKind::Save if self.row().is_none() => {
                return self.say(Severity::Warning, "There is no frame to save.");
            }
            PromptKind::Save => self.free_name(),
            PromptKind::Mark if frame.is_none() && !self.kind.is_live() => {
                return self.say(Severity::Warning, "There is no frame to mark.");
            }
            _ => None,
        };
        self.prompt = Some(Prompt::new(ask, text.unwrap_or_default(), frame));
    }

    fn free_name(&self) -> Option<String> {
        let ending = if self.capture.has_air() {
            "json"
        } else {
            "pcapng"
        };
        (1..1000)
            .map(|count| format!("frames-{count}.{ending}"))
            .find(|name| !Path::new(name).exists())
    }

    pub(crate) fn query(&self, text: &str) -> Result<Query, ParseError> {
        let filter = Filter::parse(text, &self.vocabulary)?;
        Ok(Query {
            text: text.to_owned(),
            filter,
        })
    }

    /// Parses a query. A search also takes plain words that are no expression.
    pub(super) fn parse_query(&self, ask: PromptKind, text: &str) -> Result<Query, ParseError> {
        self.query(text).or_else(|error| {
            let has_operator = text.contains(|next| "=!<>&|()\"'\\".contains(next))
                || [" contains", " matches ", "raw[", "{"]
                    .iter()
                    .any(|sign| text.contains(sign));
            if ask != PromptKind::Search || has_operator {
                return Err(error);
            }
            let tests = SEARCHED.map(|key| format!("{key} contains \"{}\"", text.trim()));
            let possible: Vec<String> = tests
                .into_iter()
                .filter(|test| self.query(test).is_ok())
                .collect();
            let query = self.query(&possible.join(" or ")).map_err(|_| error)?;
            Ok(Query {
                text: text.to_owned(),
                ..query
            })
        })
    }

    pub(super) fn submit(&mut self) {
        let Some(mut prompt) = self.prompt.take() else {
            return;
        };
        let text = prompt.input.value().to_owned();
        let refuse = |problem: &str| Hint::ParseError(0..text.len(), problem.to_owned());
        let done = match prompt.ask {
            PromptKind::Filter | PromptKind::Search => self.submit_expression(prompt.ask, &text),
            PromptKind::Frame => self
                .frame_named(text.trim())
                .map(|n| self.jump(Jump::Frame(n)))
                .map_err(refuse),
            PromptKind::Mark => {
                self.mark(
                    prompt.frame,
                    Some(text.trim())
                        .filter(|text| !text.is_empty())
                        .unwrap_or("mark"),
                );
                Ok(())
            }
            PromptKind::Save => self.save(text.trim()).map_err(refuse),
        };
        if let Err(refusal) = done {
            prompt.refusal = Some(refusal);
            self.prompt = Some(prompt);
        }
    }

    /// The frame with this number, or the first from this time on.
    fn frame_named(&self, text: &str) -> Result<u64, &'static str> {
        if let Ok(n) = text.replace(',', "").parse() {
            return Ok(n);
        }
        let statistics = &self.capture.report().statistics;
        let seconds = match text.contains(':') {
            true => seconds_at(
                text,
                self.capture.info(),
                statistics.first.unwrap_or_default(),
            )?,
            false => {
                let seconds: f64 = (text.trim_end_matches(['s', ' ']).parse())
                    .map_err(|_| "expected a number such as 120, 12.5s or 03:12")?;
                seconds + self.reference.map_or(0.0, |(_, zero)| zero.seconds())
            }
        };
        let first = self.capture.first_from(seconds);
        match statistics.last {
            None => Err("the capture has no times"),
            Some(_) if first == self.capture.numbers().end => Err("no frame so far is that late"),
            Some(_) => Ok(first),
        }
    }

    fn submit_expression(&mut self, ask: PromptKind, text: &str) -> Result<(), Hint> {
        let query = (!text.trim().is_empty())
            .then(|| self.parse_query(ask, text))
            .transpose();
        let query =
            query.map_err(|error| Hint::ParseError(error.span.clone(), error.to_string()))?;
        if ask == PromptKind::Filter {
            self.set_filter(query);
        } else {
            self.remember(query.as_ref());
            self.search = query.map(|query| FilterScan::new(Some(query)));
            self.waiting = self.search.is_some().then_some(Jump::FirstMatch);
        }
        Ok(())
    }

    fn remember(&mut self, query: Option<&Query>) {
        if let Some(Query { text, .. }) = query {
            self.history.retain(|earlier| earlier != text);
            self.history.push(text.clone());
        }
    }

    pub(crate) fn set_filter(&mut self, query: Option<Query>) {
        self.remember(query.as_ref());
        self.rescan(query);
        if !matches!(self.focus.view(), View::Overview | View::Signal) {
            self.focus_on(Pane::List);
        }
    }

    fn rescan(&mut self, query: Option<Query>) {
        self.filtered = query
            .is_some()
            .then(|| FilteredReport::new(self.capture.info()));
        self.rows.restart(query);
    }

    fn mark(&mut self, frame: Option<u64>, text: &str) {
        let named = frame.map_or(text.to_owned(), |n| format!("frame {n}: {text}"));
        if !self.kind.is_live() || self.progress.is_over {
            let Some(n) = frame.or(self.selected_number()) else {
                return;
            };
            self.capture
                .marks
                .entry(n)
                .or_default()
                .push(text.to_owned());
            // A marked frame leaves its loop, and may now match.
            self.rescan(self.rows.shown.query.clone());
            self.search = self
                .search
                .take()
                .map(|search| FilterScan::new(search.query));
            self.cursor = n;
            self.unsaved_marks.push(UnsavedMark {
                frame: Some(n),
                words: named,
                is_saving: false,
            });
            return self.say(
                Severity::Note,
                "Marked. The capture is left as it is: s saves a copy with the mark.",
            );
        }
        // A recording only grows, so a mark on an earlier frame names it.
        self.inbox.comment(named.clone());
        if let Some(RecordingState::Writing(path)) =
            self.progress.line.as_ref().map(|line| &line.recording)
        {
            return self.say(
                Severity::Note,
                format!("Marked in {}; it shows on the next frame.", path.display()),
            );
        }
        let last = self.capture.report().statistics.last;
        let when = frame.is_none().then(|| {
            format!(
                "after {} s: ",
                Clock::Relative.format(last.or(Some(Default::default())), self.capture.info(), 1)
            )
        });
        self.unsaved_marks.push(UnsavedMark {
            frame: None,
            words: when.unwrap_or_default() + &named,
            is_saving: false,
        });
        self.say(
            Severity::Note,
            "Marked on the next frame. Nothing is being recorded: s saves the frames.",
        );
    }

    fn save(&mut self, name: &str) -> Result<(), &'static str> {
        let at_home = name
            .strip_prefix("~/")
            .and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let path = at_home.unwrap_or_else(|| PathBuf::from(name));
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        if !matches!(ending.to_str(), Some("pcapng" | "txt" | "json" | "csv")) {
            return Err("end the name in .pcapng, .txt, .json or .csv");
        } else if path.symlink_metadata().is_ok() {
            return Err("that file exists; give another name");
        } else if !self.kind.is_live() && !self.progress.is_over && self.progress.bytes.1.is_some()
        {
            return Err("the capture is still being read; try again in a moment");
        }
        let filter = self
            .rows
            .shown
            .query
            .as_ref()
            .map(|query| query.filter.clone());
        for mark in &mut self.unsaved_marks {
            mark.is_saving = match mark.frame {
                Some(n) => filter.is_none() || self.rows.shown.matches.contains(n),
                None => filter.is_none() && !self.is_paused,
            };
        }
        self.is_saving = true;
        self.effects.push(Effect::Save(Box::new(Selection {
            path,
            info: self.capture.info().clone(),
            shows_secrets: self.shows_secrets,
            store: self.capture.store().clone(),
            marks: self.capture.marks.clone(),
            filter,
        })));
        Ok(())
    }
}
