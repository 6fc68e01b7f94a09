//! Finding cards, and becoming their master.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use smithay::reexports::udev;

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
        let mut cards = Vec::new();
        let mut failures = Vec::new();
        for path in self.paths() {
            match self.open(&path) {
                Ok(node) => cards.push((path, node)),
                Err(error) => failures.push(format!("{error:#}")),
            }
        }
        ensure!(!cards.is_empty() || !failures.is_empty(), "no card on {} has a connector", self.seat);
        ensure!(!cards.is_empty(), "{}", failures.join("; "));
        for failure in &failures {
            tracing::warn!("{failure}");
        }
        for (_, node) in &cards {
            connector::probe(node);
        }
        Ok(cards)
    }
}

/// Makes a card or a lease ready for atomic commits, and for reads that never wait.
pub(super) fn prepare(node: &Node) -> anyhow::Result<()> {
    node.enable_atomic().context("it is not a DRM device with atomic mode setting")?;
    Ok(rustix::io::ioctl_fionbio(node, true)?)
}
