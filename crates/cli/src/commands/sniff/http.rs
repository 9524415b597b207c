//! Serves one page of text, to a bounded number of clients for a bounded time each.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

const WORKERS: usize = 4;
const MAX_REQUEST: usize = 16 << 10;
const CLIENT_TIMEOUT: Duration = Duration::from_secs(2);

/// Answers `GET /metrics` with `page` until the program ends.
pub(super) fn serve(listener: TcpListener, page: impl Fn() -> String + Send + Sync + 'static) {
    let shared = Arc::new((listener, page));
    for _ in 0..WORKERS {
        let shared = Arc::clone(&shared);
        std::thread::spawn(move || {
            for client in shared.0.incoming() {
                match client {
                    Ok(client) => drop(answer(client, &shared.1)),
                    Err(_) => std::thread::sleep(Duration::from_millis(100)),
                }
            }
        });
    }
}

fn answer(mut client: TcpStream, page: impl Fn() -> String) -> io::Result<()> {
    client.set_write_timeout(Some(CLIENT_TIMEOUT))?;
    let request = read_head(&mut client)?;
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics" | "/")) => ("200 OK", page()),
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "see /metrics\n".into()),
        _ => ("400 Bad Request", "only GET is served\n".into()),
    };
    let mut response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    if method != Some("HEAD") {
        response.push_str(&body);
    }
    client.write_all(response.as_bytes())
}

fn read_head(client: &mut TcpStream) -> io::Result<String> {
    let (started, mut head) = (Instant::now(), String::new());
    while !head.contains("\n\r\n") && !head.contains("\n\n") {
        // A timeout of zero is an error, which is how a slow client is sent away.
        client.set_read_timeout(Some(CLIENT_TIMEOUT.saturating_sub(started.elapsed())))?;
        let mut block = [0; 1024];
        let count = client.read(&mut block)?;
        if count == 0 || head.len() > MAX_REQUEST {
            return Err(io::ErrorKind::InvalidData.into());
        }
        head.push_str(&String::from_utf8_lossy(&block[..count]));
    }
    Ok(head)
}
