//! Taking a lease from a Wayland compositor, over wp_drm_lease_v1.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wayland_client::{
    Connection, Dispatch, EventQueue, Proxy, QueueHandle,
    backend::WaylandError,
    delegate_noop, event_created_child,
    protocol::{
        wl_callback::WlCallback,
        wl_registry::{self, WlRegistry},
    },
};
use wayland_protocols::wp::drm_lease::v1::client::{
    wp_drm_lease_connector_v1::{self as connector, WpDrmLeaseConnectorV1},
    wp_drm_lease_device_v1::{self as device, WpDrmLeaseDeviceV1},
    wp_drm_lease_request_v1::WpDrmLeaseRequestV1,
    wp_drm_lease_v1::{self as lease, WpDrmLeaseV1},
};

pub const REVOKED: &str = "the lease was revoked";
/// A compositor need not answer while it is on another virtual terminal.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

/// The lease lasts as long as this connection.
pub struct Grant {
    queue: EventQueue<Offers>,
    offers: Offers,
}

#[derive(Default)]
struct Offers {
    listed: bool,
    devices: Vec<Offer>,
    fd: Option<OwnedFd>,
    finished: bool,
}

struct Offer {
    device: WpDrmLeaseDeviceV1,
    node: Option<u64>,
    connectors: Vec<(WpDrmLeaseConnectorV1, String)>,
    done: bool,
}

impl Grant {
    /// Asks for the first connector on offer, on `drm_device` if one is named.
    pub fn request(drm_device: Option<&Path>) -> anyhow::Result<(OwnedFd, Self)> {
        let node = drm_device.map(crate::backend::direct::node_at).transpose()?;
        let connection = Connection::connect_to_env()
            .context("there is no compositor at WAYLAND_DISPLAY to take a lease from, and no --lease-fd")?;
        let mut grant = Self { queue: connection.new_event_queue(), offers: Offers::default() };
        let handle = grant.queue.handle();
        connection.display().get_registry(&handle, ());
        connection.display().sync(&handle, ());
        grant.wait(|offers| offers.listed && offers.devices.iter().all(|offer| offer.done))?;
        let Offers { listed, devices, .. } = &grant.offers;
        ensure!(*listed, "the compositor does not answer");
        ensure!(!devices.is_empty(), "the compositor offers no leases: it lacks wp_drm_lease_device_v1");

        let mut suitable = devices.iter().filter(|offer| node.is_none() || offer.node == node);
        let Some((device, (connector, name))) =
            suitable.find_map(|offer| Some((&offer.device, offer.connectors.first()?.clone())))
        else {
            let place = drm_device.map(|path| format!(" on {}", path.display())).unwrap_or_default();
            bail!("the compositor offers no connector for lease{place}");
        };
        let request = device.create_lease_request(&handle, ());
        request.request_connector(&connector);
        request.submit(&handle, ());
        grant.wait(|offers| offers.finished || offers.fd.is_some())?;
        ensure!(!grant.offers.finished, "the compositor refused the lease of {name}");
        let fd =
            grant.offers.fd.take().with_context(|| format!("the compositor does not answer about {name}"))?;
        tracing::info!("leased {name}");
        Ok((fd, grant))
    }

    /// Returns when `done`, or after [`REPLY_TIMEOUT`].
    fn wait(&mut self, done: impl Fn(&Offers) -> bool) -> anyhow::Result<()> {
        let until = Instant::now() + REPLY_TIMEOUT;
        while !done(&self.offers) && Instant::now() < until {
            self.exchange(until.saturating_duration_since(Instant::now()))
                .context("lost the connection to the compositor that offers the lease")?;
        }
        Ok(())
    }

    fn exchange(&mut self, timeout: Duration) -> anyhow::Result<()> {
        self.queue.flush()?;
        if let Some(reading) = self.queue.prepare_read() {
            let timeout = Timespec::try_from(timeout)?;
            let fd = reading.connection_fd();
            if rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&timeout)))? > 0
            {
                match reading.read() {
                    Err(WaylandError::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                    other => {
                        other?;
                    }
                }
            }
        }
        Ok(self.queue.dispatch_pending(&mut self.offers).map(drop)?)
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.queue.as_fd()
    }

    /// Reads what has arrived, without blocking. Fails with the reason if the lease is over.
    pub fn check(&mut self) -> Result<(), &'static str> {
        let exchanged = self.exchange(Duration::ZERO);
        if self.offers.finished { Err(REVOKED) } else { exchanged.or(Err("the lessor has gone")) }
    }
}

delegate_noop!(Offers: WpDrmLeaseRequestV1);

impl Dispatch<WlRegistry, ()> for Offers {
    fn event(
        offers: &mut Self,
        registry: &WlRegistry,
        event: wl_registry::Event,
        _: &(),
        _: &Connection,
        handle: &QueueHandle<Self>,
    ) {
        if let wl_registry::Event::Global { name, interface, .. } = event
            && interface == WpDrmLeaseDeviceV1::interface().name
            && !offers.listed
        {
            let device = registry.bind(name, 1, handle, ());
            offers.devices.push(Offer { device, node: None, connectors: Vec::new(), done: false });
        }
    }
}

impl Dispatch<WlCallback, ()> for Offers {
    fn event(
        offers: &mut Self,
        _: &WlCallback,
        _: <WlCallback as Proxy>::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        offers.listed = true;
    }
}

impl Dispatch<WpDrmLeaseDeviceV1, ()> for Offers {
    fn event(
        offers: &mut Self,
        device: &WpDrmLeaseDeviceV1,
        event: device::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let Some(offer) = offers.devices.iter_mut().find(|offer| offer.device == *device) else { return };
        match event {
            device::Event::DrmFd { fd } => offer.node = rustix::fs::fstat(fd).ok().map(|stat| stat.st_rdev),
            device::Event::Connector { id } => offer.connectors.push((id, String::new())),
            device::Event::Done => offer.done = true,
            _ => {}
        }
    }

    event_created_child!(Offers, WpDrmLeaseDeviceV1, [device::EVT_CONNECTOR_OPCODE => (WpDrmLeaseConnectorV1, ())]);
}

impl Dispatch<WpDrmLeaseConnectorV1, ()> for Offers {
    fn event(
        offers: &mut Self,
        connector: &WpDrmLeaseConnectorV1,
        event: connector::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        for Offer { connectors, .. } in &mut offers.devices {
            let Some(index) = connectors.iter().position(|(known, _)| known == connector) else { continue };
            match &event {
                connector::Event::Name { name } => connectors[index].1.clone_from(name),
                connector::Event::Withdrawn => connectors.remove(index).0.destroy(),
                _ => {}
            }
        }
    }
}

impl Dispatch<WpDrmLeaseV1, ()> for Offers {
    fn event(
        offers: &mut Self,
        _: &WpDrmLeaseV1,
        event: lease::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        match event {
            lease::Event::LeaseFd { leased_fd } => offers.fd = Some(leased_fd),
            lease::Event::Finished => offers.finished = true,
            _ => {}
        }
    }
}
