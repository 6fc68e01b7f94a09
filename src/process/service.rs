//! What a service manager is told: that we are ready, and that the main loop is alive.

use std::{io, sync::mpsc, thread};

use sd_notify::NotifyState;

use crate::timing::{MILLISECOND, Nanos};

/// These are meant for us. A program that saw them could answer in our place.
pub const VARIABLES: [&str; 3] = ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"];

pub struct Service {
    messages: mpsc::SyncSender<NotifyState<'static>>,
    /// When the watchdog is next fed, and how often.
    watchdog: Option<(Nanos, Nanos)>,
}

impl Service {
    /// Says that we are ready. `None` if there is no manager to say it to.
    pub fn announce(now: Nanos) -> io::Result<Option<Self>> {
        if std::env::var_os(VARIABLES[0]).is_none_or(|socket| socket.is_empty()) {
            return Ok(None);
        }
        let (messages, queue) = mpsc::sync_channel(1);
        // Sending blocks while the manager's socket is full.
        thread::Builder::new().name("sd-notify".into()).spawn(move || {
            let mut warned = false;
            for message in [NotifyState::Ready].into_iter().chain(queue) {
                if let Err(error) = sd_notify::notify(&[message])
                    && !std::mem::replace(&mut warned, true)
                {
                    tracing::warn!("cannot reach the service manager at NOTIFY_SOCKET: {error}");
                }
            }
        })?;
        let limit = sd_notify::watchdog_enabled().and_then(|limit| Nanos::try_from(limit.as_nanos()).ok());
        let watchdog = limit.filter(|&limit| limit > 0).map(|limit| (now, (limit / 2).max(MILLISECOND)));
        Ok(Some(Self { messages, watchdog }))
    }

    /// Only the main loop calls this, so the watchdog fires if that hangs, or reports that it is not healthy.
    pub fn feed_watchdog(&mut self, now: Nanos, is_healthy: bool) {
        if let Some((due, interval)) = self.watchdog.as_mut().filter(|(due, _)| *due <= now) {
            *due = now + *interval;
            if is_healthy {
                let _ = self.messages.try_send(NotifyState::Watchdog);
            }
        }
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        self.watchdog.map(|(due, _)| due)
    }
}
