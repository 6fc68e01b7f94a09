use std::{
    io,
    sync::{Arc, Mutex, mpsc},
    thread::{self, JoinHandle},
};

use super::{Notify, ThreadEvent};

const THREADS: usize = 2;

type Job = Box<dyn FnOnce() -> Option<ThreadEvent> + Send>;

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
                while let Some(job) = next() {
                    job().into_iter().for_each(&*notify);
                }
            })
        };
        Ok(Self { jobs: Some(jobs), threads: (0..THREADS).map(spawn).collect::<io::Result<_>>()? })
    }

    /// What `job` returns is passed to the main loop.
    pub fn run(&self, job: impl FnOnce() -> ThreadEvent + Send + 'static) {
        self.send(Box::new(|| Some(job())));
    }

    /// For something that takes time to drop.
    pub fn dispose(&self, thing: impl Send + 'static) {
        self.send(Box::new(|| {
            drop(thing);
            None
        }));
    }

    fn send(&self, job: Job) {
        if self.jobs.as_ref().is_none_or(|jobs| jobs.send(job).is_err()) {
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
