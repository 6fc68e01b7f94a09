//! Keeping the list of displays up to date, off the main loop.

use std::{
    collections::HashMap,
    fmt::Display,
    io,
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use ash::vk;

use super::{
    Card,
    control::{Control, EventFence},
    scan::{self, Screen},
};
use crate::{
    backend::swapchain::Threads,
    compose::vulkan::{Adapter, Device, Instance, Result},
};

/// Without hotplug events, how often to look for a display that has gone.
const SEARCH_INTERVAL: Duration = Duration::from_secs(1);

/// Lists the displays, each under a name that is its alone and that it keeps.
pub struct Scanner {
    instance: Arc<Instance>,
    adapter: Adapter,
    card: Option<Arc<Card>>,
    names: HashMap<vk::DisplayKHR, String>,
}

impl Scanner {
    pub fn new(device: &Device, card: Option<Arc<Card>>) -> Self {
        Self {
            instance: device.instance.clone(),
            adapter: device.adapter.clone(),
            card,
            names: HashMap::new(),
        }
    }

    pub fn scan(&mut self) -> Result<Vec<Screen>> {
        let mut screens = scan::screens(&self.instance, &self.adapter)?;
        for screen in &mut screens {
            if !self.names.contains_key(&screen.raw) {
                let name = self.connector_name(screen.raw).unwrap_or_else(|| screen.name.clone());
                self.names.insert(screen.raw, unique(&name, |name| self.names.values().any(|n| n == name)));
            }
            screen.name.clone_from(&self.names[&screen.raw]);
        }
        Ok(screens)
    }

    /// The driver's own name for a display is its make and model at best, and often just "monitor".
    fn connector_name(&self, display: vk::DisplayKHR) -> Option<String> {
        let displays = self.card.as_ref()?.displays(&self.instance, &self.adapter).ok()?;
        displays.into_iter().find(|(_, known)| *known == display).map(|(connector, _)| connector.to_string())
    }
}

fn unique(name: &str, taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{name}-{number}"));
    [name.to_owned()].into_iter().chain(numbered).find(|name| !taken(name)).unwrap_or_default()
}

enum ScanCommand {
    Scan,
    Stop,
}

pub struct Hotplug {
    requests: mpsc::Sender<ScanCommand>,
    pub scans: mpsc::Receiver<Vec<Screen>>,
}

impl Hotplug {
    /// Starts the scanning thread. The last scan found `connected` displays.
    /// Without `has_hotplug_events`, it polls for those that have gone.
    pub fn start(
        threads: &Threads,
        mut scanner: Scanner,
        mut connected: usize,
        has_hotplug_events: bool,
    ) -> io::Result<Self> {
        let (sender, scans) = threads.channel();
        let (requests, asked) = mpsc::channel();
        threads.spawn("display-scan", move || {
            loop {
                let searching = !has_hotplug_events && connected < scanner.names.len().max(1);
                let first = match asked.recv_timeout(if searching { SEARCH_INTERVAL } else { Duration::MAX })
                {
                    Err(mpsc::RecvTimeoutError::Timeout) => ScanCommand::Scan,
                    request => request.unwrap_or(ScanCommand::Stop),
                };
                if [first]
                    .into_iter()
                    .chain(asked.try_iter())
                    .any(|request| matches!(request, ScanCommand::Stop))
                {
                    return;
                }
                match scanner.scan() {
                    Ok(screens) if searching && screens.len() == connected => {}
                    Ok(screens) => {
                        connected = screens.len();
                        sender.send(screens);
                    }
                    Err(error) => tracing::warn!("cannot list the displays: {error}"),
                }
            }
        })?;
        Ok(Self { requests, scans })
    }

    /// Scans whenever `fence`, or one of the hotplug fences after it, is signalled.
    pub fn follow(&self, (control, fence): (Control, EventFence)) {
        let requests = self.requests.clone();
        let warn =
            |error: &dyn Display| tracing::warn!("displays that are plugged in will go unnoticed: {error}");
        // Not joined at exit: nothing can interrupt its wait, and a timeout would be a wake-up while idle.
        let thread = thread::Builder::new().name("hotplug".into()).spawn(move || {
            match relay(&control, fence, &requests) {
                // The next device gets a thread of its own.
                Err(error) if error.is_device_lost() => {}
                Err(error) => warn(&error),
                Ok(()) => {}
            }
        });
        if let Err(error) = thread {
            warn(&error);
        }
    }

    pub fn rescan(&self) {
        // The thread ends only when it is told to.
        let _ = self.requests.send(ScanCommand::Scan);
    }
}

fn relay(control: &Control, mut fence: EventFence, requests: &mpsc::Sender<ScanCommand>) -> Result<()> {
    loop {
        fence.wait(u64::MAX)?;
        fence = control.hotplug_fence()?;
        if requests.send(ScanCommand::Scan).is_err() {
            return Ok(());
        }
    }
}

impl Drop for Hotplug {
    fn drop(&mut self) {
        let _ = self.requests.send(ScanCommand::Stop);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn displays_of_one_name_are_numbered() {
        assert_eq!(unique("monitor", |_| false), "monitor");
        assert_eq!(unique("monitor", |name| ["monitor", "monitor-2"].contains(&name)), "monitor-3");
    }
}
