//! Granting leases.

use std::os::fd::OwnedFd;

use drm::control::Device;
use wayland_client::{Connection, Dispatch, QueueHandle, event_created_child};
use wayland_protocols::wp::drm_lease::v1::client::{
    wp_drm_lease_connector_v1::{self, WpDrmLeaseConnectorV1},
    wp_drm_lease_device_v1::{self, WpDrmLeaseDeviceV1},
    wp_drm_lease_v1::{self, WpDrmLeaseV1},
};

use crate::{
    guest::{Card, Node, picture, start, terminal},
    support::{
        client::{Client, Recorder, events, heard, log, peek},
        compositor::eventually,
        picture::WHITE,
    },
};

/// A lease device's events. Unlike other objects' logs, it can make the connectors that arrive.
#[derive(Default)]
struct Offers(std::sync::Mutex<(Vec<WpDrmLeaseConnectorV1>, Option<OwnedFd>)>);

impl Dispatch<WpDrmLeaseDeviceV1, Offers> for Recorder {
    fn event(
        _: &mut Self,
        _: &WpDrmLeaseDeviceV1,
        event: wp_drm_lease_device_v1::Event,
        offers: &Offers,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        match event {
            wp_drm_lease_device_v1::Event::Connector { id } => offers.0.lock().unwrap().0.push(id),
            wp_drm_lease_device_v1::Event::DrmFd { fd } => offers.0.lock().unwrap().1 = Some(fd),
            _ => {}
        }
    }

    event_created_child!(Recorder, WpDrmLeaseDeviceV1, [wp_drm_lease_device_v1::EVT_CONNECTOR_OPCODE => (WpDrmLeaseConnectorV1, log())]);
}

struct Lessee {
    client: Client,
    device: WpDrmLeaseDeviceV1,
}

impl Lessee {
    fn new(client: Client) -> Self {
        let name = peek(&client.registry, |events| {
            events.iter().find_map(|event| match event {
                wayland_client::protocol::wl_registry::Event::Global { name, interface, .. } => {
                    (interface == "wp_drm_lease_device_v1").then_some(*name)
                }
                _ => None,
            })
        });
        Self {
            device: client.registry.bind(name.expect("a lease device"), 1, &client.handle, Offers::default()),
            client,
        }
    }

    fn next_offer(&mut self) -> WpDrmLeaseConnectorV1 {
        let offers = &wayland_client::Proxy::data::<Offers>(&self.device).unwrap().0;
        self.client.until(|| !offers.lock().unwrap().0.is_empty());
        self.client.roundtrip();
        let mut offers = offers.lock().unwrap();
        if let Some(fd) = offers.1.take() {
            assert!(Node(fd.into()).list_lessees().is_err(), "the descriptor for looking is a master's");
        }
        offers.0.remove(0)
    }

    fn submit(&mut self, connectors: &[&WpDrmLeaseConnectorV1]) -> WpDrmLeaseV1 {
        let request = self.device.create_lease_request(&self.client.handle, log());
        connectors.iter().for_each(|connector| request.request_connector(connector));
        request.submit(&self.client.handle, log())
    }

    fn answer(&mut self, lease: &WpDrmLeaseV1) -> Option<Node> {
        self.client.until(|| heard(lease));
        match events(lease).remove(0) {
            wp_drm_lease_v1::Event::LeaseFd { leased_fd } => Some(Node(leased_fd.into())),
            _ => None,
        }
    }

    fn take_next(&mut self) -> (WpDrmLeaseV1, Node) {
        let connector = self.next_offer();
        let lease = self.submit(&[&connector]);
        let node = self.answer(&lease).expect("the lease was refused");
        (lease, node)
    }
}

fn is_revoked(lease: &Node) -> Option<()> {
    lease.resource_handles().unwrap().crtcs().is_empty().then_some(())
}

fn show_white(lease: &Node) {
    let resources = lease.resource_handles().unwrap();
    let mode = lease
        .get_modes(resources.connectors()[0])
        .unwrap()
        .into_iter()
        .find(|mode| mode.size() == (640, 480));
    let mut dumb = lease.create_dumb_buffer((640, 480), drm::buffer::DrmFourcc::Xrgb8888, 32).unwrap();
    lease.map_dumb_buffer(&mut dumb).unwrap().fill(0xff);
    let white = lease.add_framebuffer(&dumb, 24, 32).ok();
    lease.set_crtc(resources.crtcs()[0], white, (0, 0), resources.connectors(), mode).unwrap();
}

#[test]
fn a_lease_is_granted_once_and_ends_with_its_object_its_client_or_its_connector() {
    let card = Card::vkms();
    let compositor = start(&card, &["--offer-lease", &card.connector]);
    assert_eq!(compositor.json("displays"), serde_json::json!([]));
    let [mut first, mut second] = [0, 1].map(|_| Lessee::new(compositor.client()));
    let (offer, rivals) = (first.next_offer(), second.next_offer());
    let named = |event: &_| matches!(event, wp_drm_lease_connector_v1::Event::Name { name } if *name == card.connector);
    assert!(events(&offer).iter().any(named));

    let lease = first.submit(&[&offer]);
    let node = first.answer(&lease).unwrap();
    show_white(&node);
    card.wait_for(&picture((640, 480), |_, _| WHITE));
    let refused = second.submit(&[&rivals]);
    assert!(second.answer(&refused).is_none());
    assert!(matches!(events(&rivals).pop(), Some(wp_drm_lease_connector_v1::Event::Withdrawn)));

    terminal::switch_to(2);
    terminal::switch_to(1);
    eventually("the lease had its power back", || node.list_lessees().ok());
    card.wait_for(&picture((640, 480), |_, _| WHITE));

    lease.destroy();
    first.client.roundtrip();
    eventually("destroying the lease revoked it", || is_revoked(&node));
    eventually("the lessee's picture went", || (!card.is_lit()).then_some(()));
    drop(first);

    let (lease, node) = second.take_next();
    drop(node);
    assert!(second.answer(&lease).is_none(), "closing the descriptor finishes the lease");

    let (lease, node) = second.take_next();
    let unplugged = card.unplug();
    assert!(second.answer(&lease).is_none() && is_revoked(&node).is_some());
    drop(unplugged);

    let (_lease, node) = second.take_next();
    second.submit(&[]);
    assert_eq!(second.client.error().code, 2, "an empty request is an error");
    eventually("the client's end revoked its lease", || is_revoked(&node));
    let mut third = Lessee::new(compositor.client());
    let offer = third.next_offer();
    third.submit(&[&offer, &offer]);
    assert_eq!(third.client.error().code, 1, "a connector was requested twice");
}
