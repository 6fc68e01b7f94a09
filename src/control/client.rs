use std::{
    io::{BufRead, BufReader, ErrorKind, Write},
    os::unix::net::UnixStream,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;

use super::{
    location::{self, NotFound},
    request::Reply,
};

pub struct Client {
    stream: BufReader<UnixStream>,
}

impl Client {
    /// Keeps trying for `timeout`, for a compositor that is still starting.
    pub fn connect(socket: Option<&Path>, timeout: Duration) -> anyhow::Result<Self> {
        let start = Instant::now();
        loop {
            match location::connect(socket) {
                Err(NotFound::Nobody | NotFound::NotThere(_)) if start.elapsed() < timeout => {
                    thread::sleep(Duration::from_millis(10));
                }
                other => return Ok(Self { stream: BufReader::new(other?) }),
            }
        }
    }

    /// Gives up on a compositor that says nothing for this long.
    pub fn set_timeout(&self, timeout: Duration) -> anyhow::Result<()> {
        Ok(self.stream.get_ref().set_read_timeout(Some(timeout))?)
    }

    pub fn call<T: DeserializeOwned>(&mut self, request: &impl serde::Serialize) -> anyhow::Result<T> {
        self.send(request)?;
        self.receive()?.context("the compositor ended before it answered")
    }

    pub fn send(&mut self, request: &impl serde::Serialize) -> anyhow::Result<()> {
        let line = serde_json::to_string(request)? + "\n";
        let Err(error) = self.stream.get_mut().write_all(line.as_bytes()) else { return Ok(()) };
        // One that turns us away says why before it hangs up.
        if error.kind() == ErrorKind::BrokenPipe {
            self.receive::<serde::de::IgnoredAny>()?;
        }
        bail!("cannot reach the compositor: {error}")
    }

    /// For an answer that goes on in some other format.
    pub fn into_stream(self) -> BufReader<UnixStream> {
        self.stream
    }

    /// `None` once the compositor has ended.
    pub fn receive<T: DeserializeOwned>(&mut self) -> anyhow::Result<Option<T>> {
        let mut line = String::new();
        match self.stream.read_line(&mut line) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!("the compositor does not answer"),
            Err(error) if error.kind() != ErrorKind::ConnectionReset => {
                bail!("cannot read the answer: {error}")
            }
            _ if !line.ends_with('\n') => return Ok(None),
            _ => {}
        }
        match serde_json::from_str(&line).context("cannot understand the answer")? {
            Reply::Ok(value) => Ok(Some(value)),
            Reply::Error(problem) => bail!(problem),
        }
    }
}
