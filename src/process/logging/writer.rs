//! Standard error, without waiting for whoever reads it.

use std::{
    io::{self, Write},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    fs::{FileType, fstat},
    io::Errno,
    stdio::stderr,
};

/// Beyond this many bytes that wait, lines are only counted.
const MAX_WAITING: usize = 256 << 10;
const LAST_WAIT: Duration = Duration::from_secs(1);

/// Each write is one whole line. A pipe, a socket or a terminal can stall, so a thread writes to those.
pub struct LogWriter {
    /// `None` for a file, which then has every line even after a crash.
    backlog: Option<Arc<Backlog>>,
}

#[derive(Default)]
struct Backlog {
    lines: Mutex<Lines>,
    changed: Condvar,
}

#[derive(Default)]
struct Lines {
    waiting: Vec<u8>,
    dropped: u64,
    /// Until the thread has written all of them.
    unwritten: bool,
}

impl LogWriter {
    pub fn open() -> io::Result<Self> {
        if fstat(stderr()).is_ok_and(|status| FileType::from_raw_mode(status.st_mode).is_file()) {
            return Ok(Self { backlog: None });
        }
        let backlog = Arc::<Backlog>::default();
        let theirs = backlog.clone();
        thread::Builder::new().name("log".into()).spawn(move || theirs.drain())?;
        Ok(Self { backlog: Some(backlog) })
    }

    /// Gives the last lines a moment to get out.
    pub fn finish(&self) {
        if let Some(backlog) = &self.backlog {
            drop(backlog.changed.wait_timeout_while(backlog.lock(), LAST_WAIT, |lines| lines.unwritten));
        }
    }
}

impl Write for &LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &self.backlog {
            Some(backlog) => backlog.push(line),
            None => write_out(line),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Backlog {
    fn lock(&self) -> MutexGuard<'_, Lines> {
        self.lines.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, line: &[u8]) {
        let mut lines = self.lock();
        if lines.waiting.len() < MAX_WAITING {
            lines.waiting.extend_from_slice(line);
        } else {
            lines.dropped += 1;
        }
        lines.unwritten = true;
        self.changed.notify_all();
    }

    fn drain(&self) -> ! {
        loop {
            let mut lines = self.lock();
            lines.unwritten = !lines.waiting.is_empty();
            self.changed.notify_all();
            lines = self
                .changed
                .wait_while(lines, |lines| !lines.unwritten)
                .unwrap_or_else(PoisonError::into_inner);
            let (waiting, dropped) = (std::mem::take(&mut lines.waiting), std::mem::take(&mut lines.dropped));
            drop(lines);
            // A line at a time, so that those of the program do not land in the middle of one.
            waiting.split_inclusive(|&byte| byte == b'\n').for_each(write_out);
            if dropped > 0 {
                let warning =
                    format!("vkflinger: warning: {dropped} lines were dropped, as nobody read the log\n");
                write_out(warning.as_bytes());
            }
        }
    }
}

/// Not through `io::stderr`, whose lock a stalled write would keep. A failure has nowhere to be reported.
fn write_out(mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match rustix::io::write(stderr(), bytes) {
            Ok(written @ 1..) => bytes = &bytes[written..],
            // A program that shares it has made it non-blocking.
            Err(Errno::AGAIN | Errno::INTR) => _ = poll(&mut [PollFd::new(&stderr(), PollFlags::OUT)], None),
            _ => return,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_beyond_the_limit_are_counted_and_not_kept() {
        let backlog = Backlog::default();
        (0..MAX_WAITING / 1024 + 7).for_each(|_| backlog.push(&[b'x'; 1024]));
        let lines = backlog.lock();
        assert_eq!((lines.waiting.len(), lines.dropped), (MAX_WAITING, 7));
    }
}
