//! `ctl wait`: for a window, or for the picture to be still.

use super::Flinger;
use crate::{
    control::ConnectionId,
    timing::{MILLISECOND, Nanos},
};

pub(super) struct Wait {
    app_id: Option<String>,
    still: Option<Nanos>,
    timeout: Option<Nanos>,
    /// When it was asked, or when its window was last found missing.
    counting_from: Option<Nanos>,
}

impl Flinger {
    pub(super) fn begin_wait(
        &mut self,
        id: ConnectionId,
        app_id: Option<String>,
        still_ms: Option<u32>,
        timeout_ms: Option<u32>,
    ) {
        let nanos = |milliseconds| Nanos::from(milliseconds) * MILLISECOND;
        let (still, timeout) =
            (still_ms.map(nanos), timeout_ms.map(|timeout| self.clock.now() + nanos(timeout)));
        self.requests.waits.insert(id, Wait { app_id, still, timeout, counting_from: None });
    }

    pub(super) fn next_wait_wake(&self, wait: &Wait) -> Option<Nanos> {
        wait.timeout.into_iter().chain(self.still_at(wait)).min()
    }

    /// When the picture will have been still for long enough, if nothing more changes.
    fn still_at(&self, wait: &Wait) -> Option<Nanos> {
        let last_change = self.displays.iter().map(|display| display.last_change).max();
        Some(wait.counting_from?.max(last_change.unwrap_or(0)) + wait.still.unwrap_or(0))
    }

    pub(super) fn end_waits(&mut self) {
        let needs_window = |wait: &Wait| wait.app_id.is_some() || wait.still.is_none();
        let windows =
            if self.requests.waits.values().any(needs_window) { self.window_names() } else { Vec::new() };
        let now = self.clock.now();
        for (id, mut wait) in std::mem::take(&mut self.requests.waits) {
            let found = !needs_window(&wait)
                || windows.iter().any(|name| wait.app_id.as_ref().is_none_or(|wanted| wanted == name));
            wait.counting_from = found.then(|| wait.counting_from.unwrap_or(now));
            let result = if self.still_at(&wait).is_some_and(|time| time <= now) {
                Ok(())
            } else if wait.timeout.is_none_or(|timeout| now < timeout) {
                self.requests.waits.insert(id, wait);
                continue;
            } else if found {
                Err("timed out: the picture keeps changing".into())
            } else if let Some(app_id) = wait.app_id.filter(|_| !windows.is_empty()) {
                Err(format!("timed out: no window has the app id {app_id:?}; there are {windows:?}"))
            } else {
                Err("timed out: no window appeared".into())
            };
            self.control.reply(id, result);
        }
    }

    fn window_names(&self) -> Vec<String> {
        self.report_layers()
            .into_iter()
            .rev()
            .filter(|layer| layer.kind == "window")
            .map(|layer| layer.name)
            .collect()
    }
}
