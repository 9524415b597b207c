//! Captures to look at, and a monitor that is driven without threads or a terminal.

use std::fs::File;
use std::io::Cursor;
use std::path::Path;

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{
    Event, KeyCode, KeyEvent, KeyModifiers, MouseEvent, MouseEventKind,
};
use ratatui::layout::Rect;
use ratatui::style::Modifier;
use tagwire_air::synth::{Recording, Tag};
use tagwire_capture::WaveformFormat;
use tagwire_core::{CaptureInfo, Frame, Time};
use tagwire_host::Dissector;
use tagwire_pipeline::Frames;
use tagwire_sim::Scenario;

use crate::draw::draw;
use crate::feed::Kind;
use crate::signal::Tracer;
use crate::state::{Effect, Monitor};
use crate::{Selection, Source};

pub(crate) const POLL: &str = "02 47 45";
pub(crate) const NO_TAG: &str = "02 FD FF";
pub(crate) const TAG: &str = "07 00 78 56 34 12 00 0F";

/// A text capture with an exchange each 200 ms; an empty reply is none.
pub(crate) fn exchanges<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let line = |(place, (request, reply)): (usize, (&str, &str))| {
        let time = place as f64 * 0.2;
        let reply = if reply.is_empty() {
            String::new()
        } else {
            format!("{:.3} < {reply}\n", time + 0.03)
        };
        format!("{time:.3} > {request}\n{reply}")
    };
    pairs.into_iter().enumerate().map(line).collect()
}

/// Frames 1-100 are idle polls, 101-102 read a tag, 103-142 are idle, 144 is damaged, 145-204 are
/// idle, 205 is unanswered, and 206-225 are idle.
pub(crate) fn gate() -> String {
    let idle = |count| std::iter::repeat_n(NO_TAG, count);
    let replies = idle(50)
        .chain([TAG])
        .chain(idle(20))
        .chain(["02 FD FB"])
        .chain(idle(30))
        .chain([""])
        .chain(idle(10));
    format!(
        "! baud 9600\n{}",
        exchanges(replies.map(|reply| (POLL, reply)))
    )
}

/// `nodes` readers on a bus, polled ten times a second each. Node 1 reads its tag at every poll for
/// 6 s and then at every other; the others never read one.
pub(crate) fn tuning(nodes: u8) -> Vec<Frame> {
    let packet = |body: &[u8], node: u8| {
        let bytes = [&[0x82 + body.len() as u8], body, &[node]].concat();
        let check = bytes.iter().fold(0, |sum, byte| sum ^ byte);
        tagwire_core::text::hex(&[&bytes[..], &[check]].concat())
    };
    let mut text = String::new();
    for (round, node) in (0..200).flat_map(|round| (1..=nodes).map(move |node| (round, node))) {
        let time = (f64::from(round) + f64::from(node - 1) / f64::from(nodes)) / 10.0;
        let reads = node == 1 && (round < 60 || round % 2 == 0);
        let reply: &[u8] = if reads {
            &[0, 0x78, 0x56, 0x34, 0x12, 0]
        } else {
            &[0xFD]
        };
        text += &format!(
            "{time:.4} > {}\n{:.4} < {}\n",
            packet(&[0x47], node),
            time + 0.001,
            packet(reply, node)
        );
    }
    frames_of(&text).map(Result::unwrap).collect()
}

/// Idle polls, of which the 201st, frame 401, comes after the host has frozen for 40 s.
pub(crate) fn freeze() -> String {
    let poll = |round: u16| {
        let time = f64::from(round) * 0.2 + if round < 200 { 0.0 } else { 39.83 };
        format!("{time:.3} > {POLL}\n{:.3} < {NO_TAG}\n", time + 0.03)
    };
    (0..400).map(poll).collect()
}

/// A card, and from 0.3 s on the key 5, on Wiegand wires: pulses of 50 µs, every 2 ms.
pub(crate) fn wiegand(folder: &Path) -> Desk {
    let mut text = "$timescale 1us $end $var wire 1 a D0 $end $var wire 1 b D1 $end $enddefinitions $end\n#0\n1a\n1b\n".to_owned();
    for (start, bits) in [(10_000, "00010101000010010011001111"), (300_000, "0101")] {
        for (time, bit) in (start..).step_by(2000).zip(bits.chars()) {
            let wire = if bit == '0' { 'a' } else { 'b' };
            text += &format!("#{time}\n0{wire}\n#{}\n1{wire}\n", time + 50);
        }
    }
    let paths = [folder.join("wires.vcd")];
    std::fs::write(&paths[0], text + "#600000\n").unwrap();
    Desk::of(Frames::open(&paths, Default::default()).unwrap())
}

/// A HITAG 2 tag is found, and its password `SECR` is read.
pub(crate) fn secret_page() -> String {
    exchanges([
        ("03 80 00 83", "07 00 C4 72 1E 1B 06 B2"),
        ("03 82 01 80", "06 00 53 45 43 52 01"),
    ])
}

/// Node 1 reads a tag now and then, and node 2 never answers.
pub(crate) fn bus() -> String {
    let first = |round: usize| {
        (
            "83 47 01 C5",
            if round % 10 < 4 {
                "88 00 78 56 34 12 00 01 81"
            } else {
                "83 FD 01 7F"
            },
        )
    };
    exchanges((0..30).flat_map(|round| [first(round), ("83 47 02 C6", "")]))
}

pub(crate) fn simulated_frames(protocol: &str) -> Vec<Frame> {
    let tag = if protocol == "scotty" {
        "em4100:0400193CBE"
    } else {
        "hitag2:1B1E72C4"
    };
    let scenario = format!(
        "version = 1\nprotocol = '{protocol}'\nduration = 90\n\
         tag = [{{ id = '{tag}', from = 1, until = 4, every = 8 }}]\nfault = [{{ kind = 'noise' }}]"
    );
    let scenario = Scenario::parse(&scenario);
    let (mut dissector, mut frames) = (Dissector::new(Default::default()), Vec::new());
    scenario
        .unwrap()
        .run()
        .for_each(|record| dissector.push(&record, &mut frames));
    dissector.finish(&mut frames);
    tagwire_core::GapTimer::default().stamp(&mut frames);
    frames
}

pub(crate) fn write_waveform(tag: &str, path: &Path) {
    let tag: Tag = tag.parse().unwrap();
    let signal = Recording::default().of(&[tag]).unwrap();
    WaveformFormat::Wav
        .write(File::create(path).unwrap(), &signal.samples, signal.rate)
        .unwrap();
}

pub(crate) fn em4100_frames() -> Vec<Frame> {
    let folder = tempfile::tempdir().unwrap();
    let paths = [folder.path().join("tag.wav")];
    write_waveform("em4100:0400193CBE", &paths[0]);
    Frames::open(&paths, Default::default())
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

pub(crate) fn frames_of(text: &str) -> Frames {
    let capture = tagwire_capture::read(Cursor::new(text.to_owned())).unwrap();
    Frames::from_capture(capture, Default::default()).unwrap()
}

pub(crate) struct Desk {
    pub(crate) monitor: Monitor,
    pub(crate) source: Source,
    pub(crate) saved: Vec<Selection>,
    pub(crate) clipboard: String,
    pub(crate) rings: usize,
    pub(crate) has_quit: bool,
    pub(crate) has_colour: bool,
    tracer: Tracer,
}

impl Desk {
    /// At 80x24, before anything has come.
    pub(crate) fn new(source: Source) -> Desk {
        let mut monitor = Monitor::new(&source);
        monitor.screen = Rect::new(0, 0, 80, 24);
        Desk {
            monitor,
            source,
            saved: Vec::new(),
            clipboard: String::new(),
            rings: 0,
            has_quit: false,
            has_colour: true,
            tracer: Tracer::new(None),
        }
    }

    pub(crate) fn of(frames: Frames) -> Desk {
        let mut desk = Desk::new(Source {
            kind: Kind::File,
            ..Source::files("gate".into(), frames, None)
        });
        while desk.source.feed.step(&desk.source.inbox) {}
        desk.catch_up();
        desk
    }

    pub(crate) fn of_text(text: &str) -> Desk {
        Desk::of(frames_of(text))
    }

    /// A live line whose frames the test delivers, of which `limit` bytes are kept.
    pub(crate) fn live(limit: usize) -> Desk {
        let source = Source::simulation(
            "line".into(),
            CaptureInfo::default(),
            [].into_iter(),
            Default::default(),
        );
        let inbox = crate::feed::Inbox::new(CaptureInfo::default(), limit, Kind::Simulation).into();
        Desk::new(Source { inbox, ..source })
    }

    pub(crate) fn deliver(&mut self, frames: &[Frame]) -> &mut Desk {
        self.source
            .inbox
            .deliver(|contents| contents.add_frames(frames));
        self.catch_up()
    }

    /// Plays `seconds` of `frames` to a live monitor, a step of its clock at a time.
    pub(crate) fn play(&mut self, frames: &[Frame], seconds: std::ops::Range<u32>) -> &mut Desk {
        for step in 2 * seconds.start..2 * seconds.end {
            let [from, now] =
                [step, step + 1].map(|step| Some(Time::from_seconds(f64::from(step) / 2.0)));
            let place = |time| frames.partition_point(|frame| frame.time < time);
            self.source
                .inbox
                .deliver(|contents| contents.progress.now = now);
            self.deliver(&frames[place(from)..place(now)]);
        }
        self
    }

    /// Does all that the threads would do.
    pub(crate) fn catch_up(&mut self) -> &mut Desk {
        self.monitor.receive();
        while self.monitor.work() {}
        self.monitor.update();
        for effect in std::mem::take(&mut self.monitor.effects) {
            match effect {
                Effect::Trace(request) => self.monitor.take_trace(self.tracer.trace(request)),
                Effect::Save(selection) => self.saved.push(*selection),
                Effect::Copy(text) => self.clipboard = text,
                Effect::Bell => self.rings += 1,
                Effect::Quit => self.has_quit = true,
                Effect::Repaint => {}
            }
        }
        self
    }

    pub(crate) fn send(&mut self, event: Event) -> &mut Desk {
        self.monitor.handle(event);
        self.catch_up()
    }

    pub(crate) fn key(&mut self, code: KeyCode) -> &mut Desk {
        self.send(Event::Key(code.into()))
    }

    /// `\n` is Enter, `\t` is Tab, `\x1b` is Esc, and other control codes are Ctrl and a letter.
    pub(crate) fn keys(&mut self, keys: &str) -> &mut Desk {
        for key in keys.chars() {
            self.send(Event::Key(match key {
                '\n' => KeyCode::Enter.into(),
                '\t' => KeyCode::Tab.into(),
                '\x1b' => KeyCode::Esc.into(),
                '\0'..' ' => KeyEvent::new(
                    KeyCode::Char((key as u8 + 0x60).into()),
                    KeyModifiers::CONTROL,
                ),
                _ => KeyCode::Char(key).into(),
            }));
        }
        self
    }

    pub(crate) fn mouse(&mut self, kind: MouseEventKind, (column, row): (u16, u16)) -> &mut Desk {
        self.send(Event::Mouse(MouseEvent {
            kind,
            column,
            row,
            modifiers: KeyModifiers::NONE,
        }))
    }

    pub(crate) fn resize(&mut self, width: u16, height: u16) -> &mut Desk {
        self.send(Event::Resize(width, height))
    }

    pub(crate) fn buffer(&self) -> Buffer {
        let Rect { width, height, .. } = self.monitor.screen;
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| draw(frame, &self.monitor, self.has_colour))
            .unwrap();
        terminal.backend().buffer().clone()
    }

    pub(crate) fn screen(&self) -> String {
        let buffer = self.buffer();
        let line = |row: Rect| {
            row.positions()
                .map(|at| buffer[at].symbol())
                .collect::<String>()
                .trim_end()
                .to_owned()
        };
        buffer.area.rows().map(line).collect::<Vec<_>>().join("\n")
    }

    /// The stretches of reversed text, which is how all that is selected or highlighted is shown.
    pub(crate) fn reversed(&self) -> Vec<String> {
        let buffer = self.buffer();
        let lines = buffer.content.chunks(buffer.area.width.into());
        let runs =
            lines.flat_map(|line| line.split(|cell| !cell.modifier.contains(Modifier::REVERSED)));
        let texts = runs.map(|run| {
            run.iter()
                .map(|cell| cell.symbol())
                .collect::<String>()
                .trim()
                .to_owned()
        });
        texts.filter(|text| !text.is_empty()).collect()
    }

    /// Where `text` starts on the screen.
    pub(crate) fn find(&self, text: &str) -> (u16, u16) {
        let screen = self.screen();
        let place = |(y, line): (usize, &str)| {
            Some((line[..line.find(text)?].chars().count() as u16, y as u16))
        };
        screen
            .lines()
            .enumerate()
            .find_map(place)
            .unwrap_or_else(|| panic!("no {text:?} in\n{screen}"))
    }

    #[track_caller]
    pub(crate) fn shows(&mut self, text: &str) -> &mut Desk {
        assert!(
            self.screen().contains(text),
            "no {text:?} in\n{}",
            self.screen()
        );
        self
    }

    #[track_caller]
    pub(crate) fn hides(&mut self, text: &str) -> &mut Desk {
        assert!(
            !self.screen().contains(text),
            "{text:?} in\n{}",
            self.screen()
        );
        self
    }

    #[track_caller]
    pub(crate) fn is_at(&mut self, n: u64) -> &mut Desk {
        assert_eq!(
            self.monitor.selected().map(|frame| frame.n),
            Some(n),
            "\n{}",
            self.screen()
        );
        self
    }
}

/// A host asks for a HITAG 2 tag, which answers on the air, and the reader says "no tag". The two
/// links are in two files, and the air's starts 5.02 s later.
pub(crate) fn both_links(folder: &Path) -> Desk {
    let paths = [folder.join("line.txt"), folder.join("air.wav")];
    std::fs::write(&paths[0], "5.0 > 03 80 00 83\n5.2 < 02 FD FF\n").unwrap();
    write_waveform("hitag2:BC3B8810", &paths[1]);
    let offsets = vec![tagwire_pipeline::Offset {
        file: None,
        nanos: 5_020_000_000,
    }];
    let options = tagwire_pipeline::Options {
        offsets,
        ..Default::default()
    };
    Desk::of(Frames::open(&paths, options).unwrap())
}
