use std::{
    io,
    sync::{Arc, Mutex, mpsc},
    thread::{self, JoinHandle},
};

use super::{Notice, Notify};
use crate::control::ConnectionId;

const THREADS: usize = 2;

type Job = (ConnectionId, Box<dyn FnOnce() -> Vec<u8> + Send>);

/// Threads for work too slow for the main loop. They start with it, and so never inherit its priority.
pub(super) struct Workers {
    jobs: Option<mpsc::Sender<Job>>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub fn new(notify: Notify) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let queue = Arc::new(Mutex::new(queue));
        let spawn = |index| {
            let (queue, notify) = (queue.clone(), notify.clone());
            let next = move || queue.lock().ok()?.recv().ok();
            thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
                while let Some((connection, job)) = next() {
                    notify(Notice::Reply(connection, job()));
                }
            })
        };
        Ok(Self { jobs: Some(jobs), threads: (0..THREADS).map(spawn).collect::<io::Result<_>>()? })
    }

    /// The line that `job` returns is sent to `connection`.
    pub fn reply(&self, connection: ConnectionId, job: impl FnOnce() -> Vec<u8> + Send + 'static) {
        if self.jobs.as_ref().is_none_or(|jobs| jobs.send((connection, Box::new(job))).is_err()) {
            tracing::error!("the worker threads have died");
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.jobs = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
