//! A bare virtual terminal: the seat service opens the cards for a back end, and the input devices.

mod libseat;
mod seat;
mod survey;

use std::rc::Rc;

use anyhow::{Context, anyhow, ensure};
use libseat::Session;
use seat::TtySeat;
pub use survey::{Survey, survey};

use super::{
    Backends, Opened, OpenedBackend, Options, direct,
    kms::{self, CardSource, Connector, Node},
};

/// Whether any card has connectors. It opens nothing.
pub fn is_available() -> bool {
    !kms::card_paths().is_empty()
}

pub fn open_kms(options: &Options) -> anyhow::Result<Opened> {
    let (session, source) = open_session(options)?;
    add_seat(kms::open(options, source)?, session, None)
}

/// Mesa reads the events of the descriptor that it is given, and closes it. So it gets a lease, and the
/// seat keeps the card. It takes only one, so of several cards the first that Vulkan can drive is used.
pub fn open_direct(options: &Options) -> anyhow::Result<Opened> {
    ensure!(options.offer_lease.is_empty(), "only the kms back end can offer leases");
    let (session, source) = open_session(options)?;
    let mut failure = anyhow!("no display is connected");
    for (path, node) in source.open_all()? {
        if !Connector::all(&node)?.iter().any(|connector| connector.is_usable() && !connector.non_desktop) {
            continue;
        }
        match kms::lease_displays(&node).and_then(|lease| direct::open_backend(options, Some(lease))) {
            Ok(opened) => return add_seat(opened, session, Some(node)),
            Err(error) => failure = error.context(path.display().to_string()),
        }
    }
    Err(failure)
}

fn add_seat(
    (device, backend): OpenedBackend,
    session: Rc<Session>,
    card: Option<Node>,
) -> anyhow::Result<Opened> {
    let seat = TtySeat::new(session, card)?;
    let displays = Backends::with_seat(&device, backend, Box::new(seat))?;
    Ok((device, displays))
}

fn open_session(options: &Options) -> anyhow::Result<(Rc<Session>, CardSource)> {
    let find = |path: &std::path::Path| {
        path.canonicalize().with_context(|| format!("cannot find {}", path.display()))
    };
    let only = options.drm_device.map(find).transpose()?;
    ensure!(only.is_some() || is_available(), "no card in /dev/dri has a connector");
    let session = Session::open()?;
    let opener = session.clone();
    let open = Box::new(move |path: &std::path::Path| {
        Ok(Node::new(
            opener.open_device(path).context("cannot open it through the seat service (logind or seatd)")?,
        ))
    });
    let source = CardSource { only, seat: session.seat_name(), open };
    Ok((session, source))
}
