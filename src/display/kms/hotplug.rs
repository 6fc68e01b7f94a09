//! Finding cards, and hearing when they or their monitors come and go.

use std::{
    fs, io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, ensure};
use rustix::event::{EventfdFlags, eventfd};
use smithay::reexports::udev::{self, MonitorBuilder, MonitorSocket};

use super::{Node, connector};

/// The cards that have connectors, which leaves out those that only render.
pub fn card_paths() -> Vec<PathBuf> {
    let card_of = |entry: fs::DirEntry| {
        Some(Path::new("/dev/dri").join(entry.file_name().to_str()?.split_once('-')?.0))
    };
    let entries = fs::read_dir("/sys/class/drm").into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.filter_map(card_of).filter(|path| path.exists()).collect();
    paths.sort();
    paths.dedup();
    paths
}

pub fn udev_is_running() -> bool {
    Path::new("/run/udev/control").exists()
}

type Opener = Box<dyn Fn(&Path) -> anyhow::Result<Node>>;

/// Which cards to drive, and how to become their master.
pub struct CardSource {
    /// One alone, or else all of the seat's.
    pub only: Option<PathBuf>,
    pub seat: String,
    pub open: Opener,
}

impl CardSource {
    pub(super) fn paths(&self) -> Vec<PathBuf> {
        let on_seat = |path: &PathBuf| {
            let device =
                udev::Device::from_syspath(&Path::new("/sys/class/drm").join(path.file_name()?)).ok()?;
            Some(device.property_value("ID_SEAT").unwrap_or("seat0".as_ref()) == &*self.seat)
        };
        match &self.only {
            Some(path) => vec![path.clone()],
            None => card_paths().into_iter().filter(|path| on_seat(path) != Some(false)).collect(),
        }
    }

    pub(super) fn open(&self, path: &Path) -> anyhow::Result<Node> {
        let open = || {
            let node = (self.open)(path)?;
            prepare(&node)?;
            ensure!(
                node.is_master(),
                "another program is its DRM master; end that one, or use another terminal"
            );
            Ok(node)
        };
        open().with_context(|| format!("cannot drive {}", path.display()))
    }

    /// Every card that can be driven, with its monitors probed. It is an error if there is none.
    pub fn open_all(&self) -> anyhow::Result<Vec<(PathBuf, Node)>> {
        let (mut cards, mut failures) = (Vec::new(), Vec::new());
        for path in self.paths() {
            match self.open(&path) {
                Ok(node) => cards.push((path, node)),
                Err(error) => failures.push(format!("{error:#}")),
            }
        }
        ensure!(!cards.is_empty() || !failures.is_empty(), "no card on {} has a connector", self.seat);
        ensure!(!cards.is_empty(), "{}", failures.join("; "));
        failures.iter().for_each(|failure| tracing::warn!("{failure}"));
        cards.iter().for_each(|(_, node)| connector::probe(node));
        Ok(cards)
    }
}

/// Makes a card or a lease ready for atomic commits, and for reads that never wait.
pub(super) fn prepare(node: &Node) -> anyhow::Result<()> {
    node.enable_atomic().context("it is not a DRM device with atomic mode setting")?;
    Ok(rustix::io::ioctl_fionbio(node, true)?)
}

/// Readable when something has happened to any card or connector.
pub struct Uevents(MonitorSocket);

impl Uevents {
    pub fn new() -> io::Result<Self> {
        let builder = if udev_is_running() { MonitorBuilder::new() } else { MonitorBuilder::new_kernel() }?;
        Ok(Self(builder.match_subsystem("drm")?.listen()?))
    }

    /// Whether udev has said anything since the last call.
    pub fn take_news(&self) -> bool {
        self.0.iter().count() > 0
    }
}

impl AsFd for Uevents {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(super) struct Hotplug {
    pub uevents: Uevents,
    /// Counts the probes that have finished.
    probed: OwnedFd,
    probing: bool,
    /// Another probe was wanted while one was under way.
    pub behind: bool,
}

impl Hotplug {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            uevents: Uevents::new()?,
            probed: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            probing: false,
            behind: false,
        })
    }

    pub fn fds(&self) -> [BorrowedFd<'_>; 2] {
        [self.uevents.as_fd(), self.probed.as_fd()]
    }

    pub fn take_probed(&mut self) -> bool {
        let probed = rustix::io::read(&self.probed, &mut [0; 8]).is_ok();
        self.probing &= !probed;
        probed
    }

    /// Probes on a thread, because monitors are slow to answer. A loose cable must not pile threads up.
    pub fn probe<'a>(&mut self, nodes: impl Iterator<Item = &'a Node>) -> io::Result<()> {
        self.behind = self.probing;
        if self.probing {
            return Ok(());
        }
        let fds = nodes.map(|node| node.as_fd().try_clone_to_owned()).collect::<io::Result<Vec<_>>>()?;
        let done = self.probed.try_clone()?;
        let thread = thread::Builder::new().name("kms-probe".into()).spawn(move || {
            fds.into_iter().for_each(|fd| connector::probe(&Node::new(fd)));
            let _ = rustix::io::write(done, &1_u64.to_ne_bytes());
        });
        thread.map(|_| self.probing = true)
    }
}
