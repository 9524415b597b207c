//! The delay that a proxy adds to a frame, beside socat and a bare pty.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use tagwire_link::Connection;

use crate::line::{Background, LONG, open, pass, plug};
use crate::measure::{print_table, tagwire};

const EXCHANGES: usize = 5000;
/// Lets every thread go to sleep, as between the frames of a real line.
const PAUSE: Duration = Duration::from_micros(500);
const REQUEST: &[u8] = &[0x02, 0x47, 0x45];
const REPLY: &[u8] = &[0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];

struct Route {
    name: &'static str,
    _proxy: Option<Background>,
    host: Connection,
    reader: Connection,
    delays: Vec<Duration>,
}

impl Route {
    fn new(
        name: &'static str,
        scratch: &Path,
        proxy: Option<&mut Command>,
        stalled: bool,
    ) -> Result<Route> {
        let folder = tempfile::tempdir_in(scratch)?.keep();
        let reader = plug(&folder.join("reader"))?;
        let start = |command| Background::start(command, &folder, stalled);
        let proxy = proxy.map(start).transpose()?;
        let host = open(&folder.join(if proxy.is_some() { "host" } else { "reader" }))?;
        reader.wait_for_peer(LONG)?;
        Ok(Route {
            name,
            _proxy: proxy,
            host,
            reader,
            delays: Vec::new(),
        })
    }

    fn exchange(&mut self) -> Result<()> {
        for (from, to, bytes) in [
            (&self.host, &self.reader, REQUEST),
            (&self.reader, &self.host, REPLY),
        ] {
            std::thread::sleep(PAUSE);
            self.delays.push(pass(from, to, bytes)?);
        }
        Ok(())
    }

    fn micros_at(&self, percent: usize) -> f64 {
        self.delays[(self.delays.len() - 1) * percent / 100].as_secs_f64() * 1e6
    }
}

pub(crate) fn run(scratch: &Path) -> Result<()> {
    let (mut socat, mut sniff) = (Command::new("socat"), tagwire());
    socat.args(["-x", "./reader,raw,echo=0", "pty,raw,echo=0,link=host"]);
    sniff.args("sniff --proxy reader --link host -w c.pcapng".split(' '));
    let mut routes = [
        Route::new("bare pty", scratch, None, false)?,
        Route::new("socat -x", scratch, Some(&mut socat), false)?,
        Route::new("tagwire sniff -w", scratch, Some(&mut sniff), false)?,
        Route::new("the same, output stalled", scratch, Some(&mut sniff), true)?,
    ];
    // In turns, so that all meet the same load.
    for _ in 0..EXCHANGES {
        routes.iter_mut().try_for_each(Route::exchange)?;
    }
    routes.iter_mut().for_each(|route| route.delays.sort());
    let rows = routes.each_ref().map(|route| {
        let (median, p99) = (route.micros_at(50), route.micros_at(99));
        let added = p99 - routes[0].micros_at(99);
        let [median, p99, added] = [median, p99, added].map(|micros| format!("{micros:.0} µs"));
        [route.name.to_owned(), median, p99, added]
    });
    println!("One way, over {} frames:\n", 2 * EXCHANGES);
    print_table(["route", "p50", "p99", "added at p99"], &rows);
    Ok(())
}
