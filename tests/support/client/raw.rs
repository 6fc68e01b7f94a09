//! A client that writes the wire format itself, and so can say what no library would.

use std::{
    io::{ErrorKind, IoSlice, Read},
    mem::MaybeUninit,
    os::{fd::BorrowedFd, unix::net::UnixStream},
    time::Instant,
};

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use super::TIMEOUT;

pub const DISPLAY: u32 = 1;
const REGISTRY: u32 = 2;

pub struct Event {
    pub sender: u32,
    pub opcode: usize,
    pub words: Vec<u32>,
}

pub struct Raw {
    pub stream: UnixStream,
    /// Lets a server on this same thread run.
    serve: Option<Box<dyn Fn()>>,
    last_id: u32,
    unread: Vec<u8>,
    /// Each with its number and its version.
    pub globals: Vec<(String, u32, u32)>,
    /// The message of the protocol error, once there has been one.
    pub error: Option<String>,
}

pub fn request(object: u32, opcode: usize, words: &[u32]) -> Vec<u8> {
    let header = [object, ((2 + words.len() as u32) * 4) << 16 | opcode as u32];
    header.iter().chain(words).flat_map(|word| word.to_ne_bytes()).collect()
}

/// The words of a string argument.
pub fn string(text: impl AsRef<[u8]>) -> Vec<u32> {
    let mut bytes = [text.as_ref(), &[0]].concat();
    let len = bytes.len();
    bytes.resize(len.next_multiple_of(4), 0);
    [len as u32].into_iter().chain(bytes.as_chunks().0.iter().copied().map(u32::from_ne_bytes)).collect()
}

fn read_string(words: &[u32]) -> String {
    String::from_utf8_lossy(&bytemuck::cast_slice(&words[1..])[..words[0] as usize - 1]).into()
}

impl Raw {
    pub fn new(stream: UnixStream, serve: Option<Box<dyn Fn()>>) -> Self {
        stream.set_nonblocking(serve.is_some()).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let (unread, globals, error) = Default::default();
        let mut raw = Self { stream, serve, last_id: DISPLAY, unread, globals, error };
        raw.create(DISPLAY, 1, &[]);
        raw.roundtrip();
        raw
    }

    pub fn new_id(&mut self) -> u32 {
        self.last_id += 1;
        self.last_id
    }

    /// False if the compositor has closed the connection.
    pub fn write(&self, bytes: &[u8], fds: &[BorrowedFd]) -> bool {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(253))];
        let mut extras = SendAncillaryBuffer::new(&mut space);
        assert!(fds.is_empty() || extras.push(SendAncillaryMessage::ScmRights(fds)));
        sendmsg(&self.stream, &[IoSlice::new(bytes)], &mut extras, SendFlags::NOSIGNAL) == Ok(bytes.len())
    }

    pub fn send(&self, object: u32, opcode: usize, words: &[u32]) -> bool {
        self.write(&request(object, opcode, words), &[])
    }

    /// Sends a request whose first argument is a new object, and returns that.
    pub fn create(&mut self, object: u32, opcode: usize, rest: &[u32]) -> u32 {
        let id = self.new_id();
        self.send(object, opcode, &[&[id], rest].concat());
        id
    }

    pub fn bind_global(&mut self, (interface, number, version): &(String, u32, u32)) -> u32 {
        let id = self.new_id();
        self.send(REGISTRY, 0, &[&[*number], &string(interface)[..], &[*version, id]].concat());
        id
    }

    pub fn bind(&mut self, interface: &str) -> u32 {
        let global = self.globals.iter().rfind(|(name, ..)| name == interface).cloned();
        self.bind_global(&global.unwrap_or_else(|| panic!("the compositor does not offer {interface}")))
    }

    /// The events since the last call, or `None` if the compositor has closed the connection.
    pub fn roundtrip(&mut self) -> Option<Vec<Event>> {
        let (callback, mut events) = (self.create(DISPLAY, 0, &[]), Vec::new());
        loop {
            let event = self.next_event()?;
            match (event.sender, event.opcode, &event.words[..]) {
                (DISPLAY, 0, words) => self.error = Some(read_string(&words[2..])),
                (REGISTRY, 0, [number, name @ .., version]) => {
                    self.globals.push((read_string(name), *number, *version))
                }
                (REGISTRY, _, gone) => self.globals.retain(|(_, number, _)| *number != gone[0]),
                (sender, ..) if sender == callback => return Some(events),
                _ => events.push(event),
            }
        }
    }

    fn next_event(&mut self) -> Option<Event> {
        let start = Instant::now();
        loop {
            let mut words = self.unread.as_chunks().0.iter().copied().map(u32::from_ne_bytes);
            if let Some((sender, header)) = words.next().zip(words.next())
                && let len = header as usize >> 16
                && len <= self.unread.len()
            {
                let words = words.take(len / 4 - 2).collect();
                self.unread.drain(..len);
                return Some(Event { sender, opcode: header as usize & 0xffff, words });
            }
            let mut chunk = [0; 4096];
            match self.stream.read(&mut chunk) {
                Ok(len @ 1..) => self.unread.extend(&chunk[..len]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    assert!(start.elapsed() < TIMEOUT, "the compositor never sent what the test waits for");
                    self.serve.iter().for_each(|serve| serve());
                }
                _ => return None,
            }
        }
    }
}
