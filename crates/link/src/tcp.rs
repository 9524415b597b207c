//! Raw bytes over TCP, as a client of a device server or as a server.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use rustix::fd::AsFd;
use rustix::net::sockopt;

use crate::transport::{Transport, lock, read_now, wait, wait_for_any, write_some};
use crate::{Error, Port, Received};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// Listens at `PORT` or `:PORT` on loopback, or at `HOST:PORT`. Port 0 picks a free one.
pub fn listen(address: &str) -> Result<TcpListener, Error> {
    let bare = address.strip_prefix("tcp://").unwrap_or(address);
    match bare.strip_prefix(':').unwrap_or(bare).parse::<u16>() {
        Ok(port) => TcpListener::bind((Ipv4Addr::LOCALHOST, port)),
        Err(_) => TcpListener::bind(bare),
    }
    .map_err(|error| Error::Listen(address.into(), error))
}

/// One TCP connection.
pub(crate) struct Client(TcpStream);

impl Client {
    pub(crate) fn open(address: &str) -> Result<Client, Error> {
        connect(address)
            .and_then(Client::new)
            .map_err(|error| Error::Unreachable(Port::Tcp(address.into()).to_string(), error))
    }

    fn new(stream: TcpStream) -> io::Result<Client> {
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        // A tap never sends, so only probes can tell a dead device server from a quiet line.
        sockopt::set_socket_keepalive(&stream, true)?;
        let _ = sockopt::set_tcp_keepidle(&stream, Duration::from_secs(10));
        let _ = sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(2));
        Ok(Client(stream))
    }
}

fn connect(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for candidate in address.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT_TIMEOUT));
    }
    outcome
}

impl Transport for Client {
    fn read(&self, timeout: Duration) -> io::Result<Option<Received>> {
        wait(self.0.as_fd(), PollFlags::IN, timeout)?;
        read_now(&self.0)
    }

    fn write(&self, bytes: &[u8], timeout: Duration) -> io::Result<usize> {
        write_some(&self.0, bytes, timeout)
    }
}

/// A server that, like a serial port, has one user at a time.
pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    peer: Mutex<Peer>,
}

#[derive(Clone)]
enum Peer {
    Absent,
    Talking(Arc<Client>),
    /// It will send no more, but may still wait for a reply, as `nc` does.
    Finished(Arc<Client>),
}

impl Server {
    pub(crate) fn open(address: &str) -> Result<Server, Error> {
        let listener = listen(address)?;
        let failed = |error| Error::Listen(address.into(), error);
        listener.set_nonblocking(true).map_err(failed)?;
        Ok(Server {
            address: listener.local_addr().map_err(failed)?,
            listener,
            peer: Mutex::new(Peer::Absent),
        })
    }

    /// Where a client on this machine finds it.
    pub(crate) fn port(&self) -> Port {
        let mut address = self.address;
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
        Port::Tcp(address.to_string())
    }

    /// The peer, after letting a waiting client in if the place is free.
    fn accept(&self) -> Peer {
        let mut peer = lock(&self.peer);
        if !matches!(*peer, Peer::Talking(_))
            && let Ok(client) = self.listener.accept().and_then(|(new, _)| Client::new(new))
        {
            *peer = Peer::Talking(Arc::new(client));
        }
        peer.clone()
    }

    fn read_from(&self, client: Arc<Client>, timeout: Duration) -> io::Result<Option<Received>> {
        let mut fds = [
            PollFd::new(&client.0, PollFlags::IN),
            PollFd::new(&self.listener, PollFlags::IN),
        ];
        wait_for_any(&mut fds, timeout)?;
        let another_waits = !fds[1].revents().is_empty();
        match read_now(&client.0) {
            Ok(None) if another_waits => drop(self.listener.accept()),
            Ok(received) => return Ok(received),
            Err(_) => *lock(&self.peer) = Peer::Finished(client),
        }
        Ok(None)
    }
}

impl Transport for Server {
    fn read(&self, timeout: Duration) -> io::Result<Option<Received>> {
        match self.accept() {
            Peer::Talking(client) => self.read_from(client, timeout),
            // Short, because a writing thread may let the next client in.
            _ => {
                let timeout = timeout.min(Duration::from_millis(50));
                wait(self.listener.as_fd(), PollFlags::IN, timeout).map(|_| None)
            }
        }
    }

    fn write(&self, bytes: &[u8], timeout: Duration) -> io::Result<usize> {
        let (Peer::Talking(client) | Peer::Finished(client)) = self.accept() else {
            return Ok(0);
        };
        client.write(bytes, timeout).or_else(|_| {
            let mut peer = lock(&self.peer);
            if let Peer::Talking(current) | Peer::Finished(current) = &*peer
                && Arc::ptr_eq(current, &client)
            {
                *peer = Peer::Absent;
            }
            Ok(0)
        })
    }

    fn has_peer(&self) -> io::Result<bool> {
        Ok(!matches!(self.accept(), Peer::Absent))
    }
}
