//! The line in which the user types, with completion and mistakes shown in place.

use std::ops::Range;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use tagwire_core::text::is_unsafe;
use tui_input::{Input, InputRequest};

use super::Monitor;

/// No more bytes than a comment in a recording may have.
const MAX_LEN: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PromptKind {
    Filter,
    Search,
    Frame,
    Mark,
    Save,
}

/// The completions that Tab cycles through.
struct Completions {
    /// The byte at which the word starts.
    start: usize,
    candidates: Vec<&'static str>,
    selected: usize,
}

pub(crate) struct Prompt {
    pub(super) ask: PromptKind,
    pub(crate) input: Input,
    /// The frame that was selected when it opened, unless the list was following its tail.
    pub(super) frame: Option<u64>,
    /// True while the text is only a suggestion, which typing replaces.
    pub(crate) is_suggestion: bool,
    completions: Option<Completions>,
    /// How many expressions back in the history it is.
    recalled: usize,
    /// Why Enter was refused, until the next edit.
    pub(super) refusal: Option<Hint>,
}

/// What stands below the line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Hint {
    Advice(&'static str),
    /// How the word may go on, and which of these Tab has put in.
    Candidates(Vec<&'static str>, Option<usize>),
    /// The bytes at fault, and what is wrong with them.
    ParseError(Range<usize>, String),
}

impl Prompt {
    pub(super) fn new(ask: PromptKind, text: String, frame: Option<u64>) -> Prompt {
        Prompt {
            ask,
            input: Input::new(text),
            frame,
            is_suggestion: ask == PromptKind::Save,
            completions: None,
            recalled: 0,
            refusal: None,
        }
    }

    pub(crate) fn label(&self) -> &'static str {
        match self.ask {
            PromptKind::Filter => "Filter",
            PromptKind::Search => "Search",
            PromptKind::Frame => "Go to",
            PromptKind::Mark => "Mark",
            PromptKind::Save => "Save as",
        }
    }

    fn takes_expression(&self) -> bool {
        matches!(self.ask, PromptKind::Filter | PromptKind::Search)
    }

    /// The text up to the cursor.
    fn typed(&self) -> &str {
        let text = self.input.value();
        let end = text.char_indices().nth(self.input.cursor());
        &text[..end.map_or(text.len(), |(at, _)| at)]
    }

    pub(super) fn insert(&mut self, text: &str) {
        (self.completions, self.refusal) = (None, None);
        if std::mem::take(&mut self.is_suggestion) && !text.is_empty() {
            self.input.reset();
        }
        for character in text.chars().take(MAX_LEN) {
            if self.input.value().len() + character.len_utf8() <= MAX_LEN {
                self.input
                    .handle(InputRequest::InsertChar(if is_unsafe(character) {
                        ' '
                    } else {
                        character
                    }));
            }
        }
    }

    fn replace_up_to_cursor(&mut self, start: usize, word: &str) {
        let (text, end) = (self.input.value(), self.typed().len());
        let before = format!("{}{word}", &text[..start]);
        self.input =
            Input::new(format!("{before}{}", &text[end..])).with_cursor(before.chars().count());
    }
}

fn edit(key: KeyEvent) -> Option<InputRequest> {
    use InputRequest::*;
    let has = |modifier| key.modifiers.contains(modifier);
    let (control, alt) = (has(KeyModifiers::CONTROL), has(KeyModifiers::ALT));
    Some(match key.code {
        KeyCode::Left if control || alt => GoToPrevWord,
        KeyCode::Right if control || alt => GoToNextWord,
        KeyCode::Backspace if control || alt => DeletePrevWord,
        KeyCode::Left => GoToPrevChar,
        KeyCode::Right => GoToNextChar,
        KeyCode::Home | KeyCode::Char('a') => GoToStart,
        KeyCode::End | KeyCode::Char('e') => GoToEnd,
        KeyCode::Backspace | KeyCode::Char('h') => DeletePrevChar,
        KeyCode::Delete | KeyCode::Char('d') => DeleteNextChar,
        KeyCode::Char('w') => DeletePrevWord,
        KeyCode::Char('u') => DeleteLine,
        KeyCode::Char('k') => DeleteTillEnd,
        _ => return None,
    })
}

impl Monitor {
    pub(super) fn type_key(&mut self, key: KeyEvent) {
        let Some(prompt) = &mut self.prompt else {
            return;
        };
        let has = |modifier| key.modifiers.contains(modifier);
        match key.code {
            KeyCode::Esc => self.prompt = None,
            KeyCode::Enter => self.submit(),
            KeyCode::Tab | KeyCode::BackTab if prompt.takes_expression() => {
                self.complete(key.code == KeyCode::Tab)
            }
            KeyCode::Up | KeyCode::Down if prompt.takes_expression() => {
                prompt.recalled = match key.code {
                    KeyCode::Up => (prompt.recalled + 1).min(self.history.len()),
                    _ => prompt.recalled.saturating_sub(1),
                };
                let earlier = self.history.get(self.history.len() - prompt.recalled);
                prompt.input = Input::new(earlier.cloned().unwrap_or_default());
                prompt.insert("");
            }
            // Windows reports AltGr as Ctrl and Alt.
            KeyCode::Char(typed) if has(KeyModifiers::CONTROL) == has(KeyModifiers::ALT) => {
                prompt.insert(typed.encode_utf8(&mut [0; 4]));
            }
            _ => {
                if let Some(request) = edit(key) {
                    prompt.input.handle(request);
                    prompt.insert("");
                }
            }
        }
    }

    fn complete(&mut self, is_forward: bool) {
        let Some(prompt) = &mut self.prompt else {
            return;
        };
        prompt.refusal = None;
        let completions = match prompt.completions.take() {
            Some(completions) => {
                let count = completions.candidates.len();
                Completions {
                    selected: (completions.selected + if is_forward { 1 } else { count - 1 })
                        % count,
                    ..completions
                }
            }
            None => {
                let completion = self.vocabulary.complete(prompt.typed());
                Completions {
                    start: completion.start,
                    candidates: completion.candidates,
                    selected: 0,
                }
            }
        };
        match completions.candidates[..] {
            [] => {}
            [only] => prompt.replace_up_to_cursor(completions.start, &format!("{only} ")),
            _ => {
                prompt.replace_up_to_cursor(
                    completions.start,
                    completions.candidates[completions.selected],
                );
                prompt.completions = Some(completions);
            }
        }
    }

    pub(crate) fn hint(&self, prompt: &Prompt) -> Hint {
        let text = prompt.input.value();
        if let Some(refusal) = &prompt.refusal {
            return refusal.clone();
        }
        if let Some(completions) = &prompt.completions {
            return Hint::Candidates(completions.candidates.clone(), Some(completions.selected));
        }
        if !prompt.takes_expression() || text.trim().is_empty() {
            return Hint::Advice(self.advice(prompt.ask));
        }
        let completion = self.vocabulary.complete(prompt.typed());
        let word = &prompt.typed()[completion.start..];
        let may_go_on = completion
            .candidates
            .iter()
            .any(|candidate| *candidate != word);
        match self.parse_query(prompt.ask, text) {
            // What is only unfinished is no mistake yet.
            Err(error) if error.span.end >= completion.start && may_go_on => {
                Hint::Candidates(completion.candidates, None)
            }
            Err(error) if error.span.start >= text.trim_end().len() => {
                Hint::Advice("Go on; tests are == != < <= > >= contains matches in {…}")
            }
            Err(error) => Hint::ParseError(error.span.clone(), error.to_string()),
            Ok(_) if may_go_on && !word.is_empty() => Hint::Candidates(completion.candidates, None),
            Ok(_) => Hint::Advice("Enter applies it, Esc cancels"),
        }
    }

    fn advice(&self, ask: PromptKind) -> &'static str {
        match ask {
            PromptKind::Filter => {
                "As in: status != 0 && latency > 0.1    Tab completes; empty shows all"
            }
            PromptKind::Search => {
                "An expression, or a word of a name, ID, finding or comment; Tab completes"
            }
            PromptKind::Frame => {
                "A frame's number, seconds such as 12.5s, or a time of day such as 03:12"
            }
            PromptKind::Mark if self.kind.is_live() => {
                "A comment on this moment, such as: door did not open"
            }
            PromptKind::Mark => "A comment on the chosen frame",
            PromptKind::Save => {
                ".pcapng or .txt: a capture, with its secrets; .json or .csv: frames as shown"
            }
        }
    }
}
