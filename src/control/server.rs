use std::{
    collections::{BTreeMap, VecDeque},
    io::{self, ErrorKind, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::net::UnixStream,
    },
};

use rustix::event::epoll;
use serde::Serialize;

use super::{Request, request::Reply};
use crate::{
    acceptor::Acceptor,
    limits::{CONTROL_BYTES, CONTROL_CONNECTIONS},
    readiness,
};

const MAX_REQUEST_BYTES: usize = CONTROL_BYTES.count();

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(u64);

pub enum Incoming {
    /// The connection's next request is not read until this one has been answered.
    Request(ConnectionId, Request),
    Closed(ConnectionId),
}

/// Every control connection, behind one descriptor. It never blocks.
pub struct Server {
    epoll: OwnedFd,
    acceptor: Acceptor,
    connections: BTreeMap<ConnectionId, Connection>,
    accepted: u64,
}

struct Connection {
    stream: UnixStream,
    input: VecDeque<u8>,
    /// How much of `input` is known to hold no newline.
    searched: usize,
    output: VecDeque<u8>,
    answering: bool,
    /// The peer has said all that it will, but may still be listening.
    input_ended: bool,
    broken: bool,
    watching: epoll::EventFlags,
}

impl Server {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            epoll: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            acceptor: Acceptor::default(),
            connections: BTreeMap::new(),
            accepted: 0,
        })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }

    pub fn add(&mut self, mut stream: UnixStream) -> io::Result<()> {
        stream.set_nonblocking(true)?;
        if let Err(why) =
            self.acceptor.admit(&stream, |_| CONTROL_CONNECTIONS.check(self.connections.len() + 1))
        {
            // It may have left already.
            let _ = stream.write(&encode(Err::<(), _>(why)));
            return Ok(());
        }
        self.accepted += 1;
        let watching = epoll::EventFlags::IN;
        epoll::add(&self.epoll, &stream, epoll::EventData::new_u64(self.accepted), watching)?;
        let (input, output) = Default::default();
        let connection = Connection {
            stream,
            input,
            searched: 0,
            output,
            answering: false,
            input_ended: false,
            broken: false,
            watching,
        };
        self.connections.insert(ConnectionId(self.accepted), connection);
        Ok(())
    }

    /// Moves bytes. Call it when [`Self::fd`] is readable.
    pub fn transfer(&mut self) {
        for (id, flags) in readiness::in_epoll(&self.epoll) {
            if let Some(connection) = self.connections.get_mut(&ConnectionId(id)) {
                connection.write();
                connection.read();
                // What it sent before it left is still carried out, up to the first request that takes time.
                connection.broken |= flags.intersects(epoll::EventFlags::HUP | epoll::EventFlags::ERR);
                connection.watch(&self.epoll, ConnectionId(id));
            }
        }
    }

    /// Whether [`Self::take_incoming`] has something to do.
    pub fn has_incoming(&self) -> bool {
        self.connections
            .values()
            .any(|connection| connection.is_finished() || connection.line_len().is_some())
    }

    /// At most one request from each connection, so that none can starve the rest.
    pub fn take_incoming(&mut self) -> Vec<Incoming> {
        let mut incoming = Vec::new();
        self.connections.retain(|&id, connection| {
            if let Some(request) = connection.take_request() {
                incoming.push(Incoming::Request(id, request));
            } else if connection.is_finished() && connection.line_len().is_none() {
                incoming.push(Incoming::Closed(id));
                return false;
            }
            connection.watch(&self.epoll, id);
            true
        });
        incoming
    }

    pub fn reply(&mut self, id: ConnectionId, result: Result<impl Serialize, String>) {
        self.reply_encoded(id, encode(result));
    }

    /// For a reply so large that [`encode`] was called on another thread.
    pub fn reply_encoded(&mut self, id: ConnectionId, line: Vec<u8>) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.answering = false;
            connection.send(line);
            connection.watch(&self.epoll, id);
        }
    }

    pub fn refuse(&mut self, id: ConnectionId, problem: impl Into<String>) {
        self.reply(id, Err::<(), _>(problem.into()));
    }

    /// Whether the peer has room for more. Events for one that has not are dropped, not queued.
    pub fn is_keeping_up(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|connection| connection.output.is_empty())
    }

    /// A line of a reply that has more to come.
    pub fn send_event(&mut self, id: ConnectionId, event: impl Serialize) {
        self.reply(id, Ok(event));
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.answering = true;
        }
    }

    /// Gives up a connection whose request is being answered. Its new owner sends the answer.
    pub fn detach(&mut self, id: ConnectionId) -> Option<UnixStream> {
        let stream = self.connections.remove(&id)?.stream;
        epoll::delete(&self.epoll, &stream).ok().map(|()| stream)
    }

    pub fn connection_count(&self) -> usize {
        self.connections.len()
    }
}

pub fn encode(result: Result<impl Serialize, String>) -> Vec<u8> {
    let reply = result.map_or_else(Reply::Error, Reply::Ok);
    let mut line =
        serde_json::to_vec(&reply).unwrap_or_else(|_| br#"{"error":"the reply is not valid JSON"}"#.into());
    line.push(b'\n');
    line
}

impl Connection {
    fn wants_input(&self) -> bool {
        !self.input_ended && self.input.len() <= MAX_REQUEST_BYTES
    }

    fn read(&mut self) {
        let mut chunk = [0; 16 << 10];
        while self.wants_input() {
            match self.stream.read(&mut chunk) {
                Ok(len @ 1..) => self.input.extend(&chunk[..len]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                _ => self.input_ended = true,
            }
        }
        self.search();
    }

    fn search(&mut self) {
        self.searched += self.input.range(self.searched..).take_while(|&&byte| byte != b'\n').count();
    }

    fn send(&mut self, line: Vec<u8>) {
        if self.output.is_empty() {
            self.output = line.into();
        } else {
            self.output.extend(line);
        }
        self.write();
    }

    fn write(&mut self) {
        while !self.output.is_empty() {
            match self.stream.write(self.output.as_slices().0) {
                Ok(len) => drop(self.output.drain(..len)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(_) => {
                    self.broken = true;
                    break;
                }
            }
        }
        self.output = VecDeque::new();
    }

    /// The length of the next request, if it is all here and it is its turn.
    fn line_len(&self) -> Option<usize> {
        if self.answering || !self.output.is_empty() || self.input.is_empty() {
            return None;
        }
        let has_newline = self.searched < self.input.len();
        (has_newline || !self.wants_input()).then_some(self.searched + usize::from(has_newline))
    }

    fn take_request(&mut self) -> Option<Request> {
        let line: Vec<_> = self.input.drain(..self.line_len()?).collect();
        self.searched = 0;
        self.search();
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        let parsed = if line.len() > MAX_REQUEST_BYTES {
            self.input = VecDeque::new();
            self.searched = 0;
            self.input_ended = true;
            Err(format!("a request is at most {MAX_REQUEST_BYTES} bytes long"))
        } else if text.is_empty() {
            return None;
        } else {
            Request::parse(text).map_err(|problem| format!("bad request: {problem}"))
        };
        self.answering = parsed.is_ok();
        parsed.map_err(|problem| self.send(encode(Err::<(), _>(problem)))).ok()
    }

    fn is_finished(&self) -> bool {
        self.broken
            || (self.input_ended && !self.answering && self.input.is_empty() && self.output.is_empty())
    }

    fn watch(&mut self, epoll: &OwnedFd, id: ConnectionId) {
        let mut wanted = epoll::EventFlags::empty();
        wanted.set(epoll::EventFlags::IN, self.wants_input());
        wanted.set(epoll::EventFlags::OUT, !self.output.is_empty());
        if std::mem::replace(&mut self.watching, wanted) != wanted {
            self.broken |=
                epoll::modify(epoll, &self.stream, epoll::EventData::new_u64(id.0), wanted).is_err();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Shutdown;

    use super::*;

    /// A server with one request taken and not yet answered, and the peer that sent it.
    fn asked() -> (Server, ConnectionId, UnixStream) {
        let mut server = Server::new().unwrap();
        let (ours, mut peer) = UnixStream::pair().unwrap();
        server.add(ours).unwrap();
        peer.write_all(b"{\"command\": \"layers\"}\n").unwrap();
        server.transfer();
        let [Incoming::Request(id, _)] = server.take_incoming()[..] else { panic!("no request came") };
        (server, id, peer)
    }

    #[test]
    fn the_descriptor_is_quiet_once_a_long_reply_has_been_written() {
        let (mut server, id, mut peer) = asked();
        server.reply(id, Ok("x".repeat(4 << 20)));
        let mut chunk = vec![0; 1 << 20];
        while !server.is_keeping_up(id) {
            assert!(peer.read(&mut chunk).unwrap() > 0);
            server.transfer();
        }
        peer.set_nonblocking(true).unwrap();
        while peer.read(&mut chunk).is_ok() {}
        assert!(!readiness::is_readable(server.fd()) && !server.has_incoming());
    }

    #[test]
    fn the_descriptor_is_quiet_while_a_peer_that_has_said_all_waits_for_its_answer() {
        let (mut server, _, peer) = asked();
        peer.shutdown(Shutdown::Write).unwrap();
        server.transfer();
        assert!(!readiness::is_readable(server.fd()) && !server.has_incoming());
    }
}
