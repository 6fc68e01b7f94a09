//! Presenting on a lease, through KMS and through Vulkan; and Vulkan's displays on a seat, which are one.

use std::{
    fs::File,
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::process::CommandExt,
    },
    process::Command,
};

use drm::{
    ClientCapability, Device as _,
    control::{Device as _, LeaseId},
};
use rustix::process::Signal;

use crate::{
    guest::{Card, Node, SIZE, emulator, picture, start, terminal},
    layer_rig::{Layer, show, try_to_show, wait_until_helpers_sleep},
    leaks::assert_replugs_leave_nothing,
    support::{
        client::{Client, Outcome, Presented, Window},
        compositor::{Compositor, Sandbox, eventually, text},
        picture::{BLUE, Colour, GREEN, RED},
    },
};

#[derive(Clone, Copy, PartialEq)]
enum Path {
    Kms,
    Vulkan,
}

/// A compositor on vkms, and a client with one window.
struct Lessee {
    window: Window,
    client: Client,
    compositor: Compositor,
    layer: Option<Layer>,
}

impl Lessee {
    fn start(path: Path, prepare: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let (sandbox, card) = (Sandbox::new(), Card::vkms());
        let mut command = sandbox.compositor();
        let layer = (path == Path::Vulkan).then(|| Layer::install(&sandbox));
        if let Some(layer) = &layer {
            let timing = ("TIMING", "display_timing,present_wait,display_control");
            layer.load(&mut command, &[timing, ("PRIMARY_NODE", card.path.to_str().unwrap())]);
        }
        let compositor = Compositor::spawn(&sandbox, prepare(command.args(["--mode", "640x480@60"])));
        let display = &compositor.json("displays")[0];
        assert_eq!(display["name"], *card.connector);
        assert_eq!(display["vsync_source"] == "VK_GOOGLE_display_timing", path == Path::Vulkan);
        let mut client = compositor.client();
        Self { window: client.window("lessee"), client, compositor, layer }
    }

    fn of(lessor: &Compositor, path: Path) -> Self {
        Self::start(path, |command| {
            command.args(["--backend", "lease"]).env("WAYLAND_DISPLAY", &lessor.socket)
        })
    }

    fn show(&mut self, colour: Colour) -> Presented {
        let presented = show(&mut self.client, &self.window, colour);
        wait_for(colour);
        presented
    }

    fn assert_ends(mut self, reasons: &[&str]) {
        assert!(self.compositor.wait().success());
        let log = self.compositor.log();
        assert!(reasons.iter().any(|reason| log.contains(&format!("leaving: {reason}"))), "{log}");
        if let Some(layer) = &self.layer {
            let (held, released) = (layer.events("card_held"), layer.events("card_released"));
            assert!(held.len() == 1 && held[0]["origin"] == "acquired", "{held:?}");
            assert!(released.len() == 1 && released[0]["closed"] == true, "{released:?}");
        }
    }
}

fn wait_for(colour: Colour) {
    Card::vkms().wait_for(&picture(SIZE, |_, _| colour));
}

fn start_lessor(card: &Card) -> Compositor {
    start(card, &["--offer-lease", &card.connector])
}

fn open_as_master(card: &Card) -> Node {
    Node(File::options().read(true).write(true).open(&card.path).unwrap())
}

/// Leases out the card's one display, with every plane.
fn lease_out(master: &Node) -> (LeaseId, OwnedFd) {
    master.set_client_capability(ClientCapability::UniversalPlanes, true).unwrap();
    let resources = master.resource_handles().unwrap();
    let planes = master.plane_handles().unwrap().into_iter().map(Into::into);
    let objects: Vec<drm::control::RawResourceHandle> =
        planes.chain([resources.connectors()[0].into(), resources.crtcs()[0].into()]).collect();
    master.create_lease(&objects, libc::O_CLOEXEC as u32).unwrap()
}

fn pass<'a>(command: &'a mut Command, lease: &OwnedFd) -> &'a mut Command {
    let fd = lease.as_raw_fd();
    let inherit = move || {
        // SAFETY: this changes a flag of a descriptor, and touches no memory.
        unsafe { libc::fcntl(fd, libc::F_SETFD, 0) };
        Ok(())
    };
    // SAFETY: `inherit` makes one system call and allocates nothing.
    unsafe { command.pre_exec(inherit) }.args(["--lease-fd", &fd.to_string()])
}

fn refusal(command: &mut Command) -> String {
    let output = command.args(["--backend", "lease"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    text(&output.stderr)
}

/// As a program on another terminal would: takes master, switches the display off, and lets go.
fn disturb(card: &Card) {
    let other = open_as_master(card);
    other.set_crtc(other.resource_handles().unwrap().crtcs()[0], None, (0, 0), &[], None).unwrap();
    other.release_master_lock().unwrap();
}

#[test]
fn a_granted_lease_is_presented_on_until_it_is_revoked_or_its_lessor_dies() {
    let card = Card::vkms();
    for path in [Path::Kms, Path::Vulkan] {
        let lessor = start_lessor(&card);
        let mut lessee = Lessee::of(&lessor, path);
        assert_eq!(lessee.compositor.json("displays")[0]["backend"], "lease");
        lessee.show(RED);
        let presented = lessee.show(BLUE);
        if let Some(layer) = &lessee.layer {
            assert!(layer.numbers("flip", "vblank_ns").contains(&presented.time), "the time is the kernel's");
            // The main thread keeps polling the lease.
            wait_until_helpers_sleep(&lessee.compositor);
        }
        let unplugged = card.unplug();
        lessee.assert_ends(&["the lease was revoked"]);
        drop((lessor, unplugged));

        let mut lessor = start_lessor(&card);
        let mut lessee = Lessee::of(&lessor, path);
        lessee.show(GREEN);
        lessor.signal(Signal::KILL);
        lessor.wait();
        lessee.assert_ends(&["the lessor has gone", "the lease was revoked"]);
    }
}

#[test]
fn a_bare_descriptor_is_presented_on_and_its_revocation_is_noticed_while_idle() {
    let master = open_as_master(&Card::vkms());
    for path in [Path::Kms, Path::Vulkan] {
        let (id, lease) = lease_out(&master);
        let mut lessee = Lessee::start(path, |command| {
            // With the other drivers, the loader offers VK_EXT_acquire_drm_display although lavapipe lacks it.
            if path == Path::Kms {
                command.env_remove("VK_DRIVER_FILES");
            }
            pass(command, &lease)
        });
        lessee.show(RED);
        master.revoke_lease(id).unwrap();
        lessee.assert_ends(&["the lease was revoked"]);
        let error = refusal(pass(&mut Sandbox::new().compositor(), &lease));
        assert!(error.contains("the lease is empty or revoked"), "{error}");
    }
}

#[test]
fn on_vulkan_a_lease_whose_lessor_is_away_never_blocks_a_present() {
    let card = Card::vkms();
    let lessor = start_lessor(&card);
    let mut lessee = Lessee::of(&lessor, Path::Vulkan);
    lessee.show(RED);
    terminal::switch_to(2);
    disturb(&card);
    assert_eq!(try_to_show(&mut lessee.client, &lessee.window, GREEN), Outcome::Discarded);
    assert_eq!(lessee.compositor.screenshot().centre(), GREEN);
    terminal::switch_to(1);
    wait_for(GREEN);
    assert!(lessee.layer.as_ref().unwrap().events("present_blocked").is_empty());
}

#[test]
fn on_vulkan_a_connector_that_is_replugged_is_noticed_through_udev_and_leaves_nothing_behind() {
    let card = Card::vkms();
    let mut lessee = Lessee::start(Path::Vulkan, |command| {
        command.args(["--backend", "display", "--drm-device"]).arg(&card.path)
    });
    assert_replugs_leave_nothing(&card, &lessee.compositor, |colour| {
        show(&mut lessee.client, &lessee.window, colour);
    });
}

#[test]
fn on_vulkan_a_lease_outlasts_a_lost_device() {
    let lessor = start_lessor(&Card::vkms());
    let mut lessee = Lessee::of(&lessor, Path::Vulkan);
    lessee.show(RED);
    lessee.layer.as_ref().unwrap().command("lose-device");
    lessee.show(BLUE);
    eventually("the old device was destroyed", || lessee.layer.as_ref()?.events("device_destroyed").pop());
    lessor.signal(Signal::TERM);
    lessee.assert_ends(&["the lessor has gone", "the lease was revoked"]);
}

#[test]
fn without_a_lease_to_take_the_reason_is_given() {
    let (card, sandbox) = (Card::vkms(), Sandbox::new());
    let ask = |lessor: &Compositor, device: &std::path::Path| {
        refusal(sandbox.compositor().env("WAYLAND_DISPLAY", &lessor.socket).arg("--drm-device").arg(device))
    };
    let expect = |error: String, reason: &str| assert!(error.contains(reason), "{error}");
    expect(refusal(&mut sandbox.compositor()), "there is no compositor at WAYLAND_DISPLAY");
    expect(refusal(sandbox.compositor().args(["--lease-fd", "0"])), "the descriptor is not a DRM lease");
    expect(ask(&Compositor::start(&[]), &card.path), "it lacks wp_drm_lease_device_v1");
    let refuser = sandbox.path().join("refuser");
    refuser::listen(&refuser);
    expect(refusal(sandbox.compositor().env("WAYLAND_DISPLAY", refuser)), "refused the lease of DP-9");
    let lessor = start_lessor(&card);
    expect(ask(&lessor, &Card::bochs().path), "offers no connector for lease on /dev/dri/");
}

#[test]
fn the_display_back_end_takes_the_seat_and_comes_back_from_another_terminal() {
    let card = Card::vkms();
    let mut rig = Lessee::start(Path::Vulkan, |command| {
        command.args(["--backend", "display", "--drm-device"]).arg(&card.path)
    });
    assert_eq!(rig.compositor.json("displays")[0]["backend"], "display");
    rig.show(RED);
    emulator::press(&["ctrl", "alt", "f2"]);
    terminal::wait_until_active(2);
    disturb(&card);
    assert_eq!(try_to_show(&mut rig.client, &rig.window, GREEN), Outcome::Discarded);
    assert_eq!(rig.compositor.screenshot().centre(), GREEN);
    terminal::switch_to(1);
    wait_for(GREEN);

    for (power, lit) in [("off", false), ("on", true)] {
        rig.compositor.ctl(&["display", "set", &card.connector, "--power", power]);
        eventually(&format!("the display was {power}"), || (card.is_lit() == lit).then_some(()));
    }
    rig.show(BLUE);
    rig.compositor.signal(Signal::TERM);
    assert!(rig.compositor.wait().success());
    eventually("the console came back", || terminal::is_usable().then_some(()));
    assert!(rig.layer.as_ref().unwrap().events("present_blocked").is_empty());
}

/// A compositor that offers a connector and then refuses it, which a real one does only in a race.
mod refuser {
    use std::{os::unix::net::UnixListener, path::Path, sync::Arc, thread, time::Duration};

    use smithay::reexports::{
        wayland_protocols::wp::drm_lease::v1::server::{
            wp_drm_lease_connector_v1::WpDrmLeaseConnectorV1,
            wp_drm_lease_device_v1::{self, WpDrmLeaseDeviceV1},
            wp_drm_lease_request_v1::{self, WpDrmLeaseRequestV1},
            wp_drm_lease_v1::WpDrmLeaseV1,
        },
        wayland_server::{Client, DataInit, Dispatch, Display, DisplayHandle, GlobalDispatch, New, Resource},
    };

    #[derive(Default)]
    struct Refuser {
        refused: bool,
    }

    pub fn listen(socket: &Path) {
        let listener = UnixListener::bind(socket).unwrap();
        thread::spawn(move || {
            let (mut display, mut refuser) = (Display::<Refuser>::new().unwrap(), Refuser::default());
            display.handle().create_global::<Refuser, WpDrmLeaseDeviceV1, ()>(1, ());
            display.handle().insert_client(listener.accept().unwrap().0, Arc::new(())).unwrap();
            while !refuser.refused {
                display.dispatch_clients(&mut refuser).unwrap();
                display.flush_clients().unwrap();
                thread::sleep(Duration::from_millis(20));
            }
            // Hanging up could overtake the refusal.
            std::mem::forget(display);
        });
    }

    impl GlobalDispatch<WpDrmLeaseDeviceV1, ()> for Refuser {
        fn bind(
            _: &mut Self,
            handle: &DisplayHandle,
            client: &Client,
            device: New<WpDrmLeaseDeviceV1>,
            _: &(),
            init: &mut DataInit<'_, Self>,
        ) {
            let device = init.init(device, ());
            let connector = client.create_resource::<WpDrmLeaseConnectorV1, (), Self>(handle, 1, ()).unwrap();
            device.connector(&connector);
            connector.name("DP-9".into());
            connector.done();
            device.done();
        }
    }

    macro_rules! on_request {
        ($interface:ty, |$state:pat_param, $request:pat_param, $init:pat_param| $body:block) => {
            impl Dispatch<$interface, ()> for Refuser {
                fn request(
                    $state: &mut Self,
                    _: &Client,
                    _: &$interface,
                    $request: <$interface as Resource>::Request,
                    _: &(),
                    _: &DisplayHandle,
                    $init: &mut DataInit<'_, Self>,
                ) $body
            }
        };
    }

    on_request!(WpDrmLeaseConnectorV1, |_, _, _| {});
    on_request!(WpDrmLeaseV1, |_, _, _| {});
    on_request!(WpDrmLeaseDeviceV1, |_, request, init| {
        if let wp_drm_lease_device_v1::Request::CreateLeaseRequest { id } = request {
            init.init(id, ());
        }
    });
    on_request!(WpDrmLeaseRequestV1, |refuser, request, init| {
        if let wp_drm_lease_request_v1::Request::Submit { id } = request {
            init.init(id, ()).finished();
            refuser.refused = true;
        }
    });
}
