//! Virtual terminals, users and ways of ending.

use std::{
    fs::{self, File},
    os::unix::{fs::PermissionsExt, net::SocketAddr, process::CommandExt},
};

use drm::control::Device;
use rustix::process::Signal;
use wayland_client::protocol::{wl_keyboard, wl_seat::WlSeat};

use crate::{
    guest::{Card, Node, SIZE, emulator, pattern, picture, show, start, terminal, uinput},
    support::{
        client::{Client, events, log, peek},
        compositor::{BINARY, Compositor, Sandbox, eventually, text},
        picture::GREEN,
    },
    users::connect_as,
};

const NOBODY: u32 = 65534;

/// The keys that are down, after these events.
fn held(events: &[wl_keyboard::Event]) -> Vec<u32> {
    let mut held = Vec::new();
    for event in events {
        if let wl_keyboard::Event::Key { key, state, .. } = event {
            held.retain(|other| other != key);
            held.extend((u32::from(*state) == 1).then_some(*key));
        }
    }
    held
}

#[test]
fn coming_back_from_another_terminal_repaints_everything_and_no_key_sticks() {
    let card = Card::bochs();
    let compositor = start(&card, &[]);
    let mut client = compositor.client();
    let window = client.window("patient");
    show(&mut client, &window, pattern);
    let keyboard = client.bind::<WlSeat>().get_keyboard(&client.handle, log());
    client.roundtrip();
    for expected in [picture(SIZE, pattern), picture(SIZE, |_, _| GREEN)] {
        emulator::send_keys([("ctrl", true), ("alt", true)]);
        client.until(|| peek(&keyboard, held).len() == 2);
        emulator::send_keys([("f2", true)]);
        terminal::wait_until_active(2);
        client.until(|| peek(&keyboard, held).is_empty());
        emulator::send_keys([("f2", false), ("alt", false), ("ctrl", false)]);

        // The program on that terminal shows a black screen in another mode.
        let other = Node(File::options().read(true).write(true).open(&card.path).unwrap());
        let resources = other.resource_handles().unwrap();
        let modes = other.get_modes(resources.connectors()[0]).unwrap();
        let mode = modes.into_iter().find(|mode| mode.size() == (800, 600));
        let dumb = other.create_dumb_buffer((800, 600), drm::buffer::DrmFourcc::Xrgb8888, 32).unwrap();
        let black = other.add_framebuffer(&dumb, 24, 32).ok();
        other.set_crtc(resources.crtcs()[0], black, (0, 0), &resources.connectors()[..1], mode).unwrap();
        assert_eq!(emulator::screendump().size(), (800, 600));
        if expected.centre() == GREEN {
            client.fill(&window, GREEN);
        }
        drm::Device::release_master_lock(&other).unwrap();

        emulator::press(&["ctrl", "alt", "f1"]);
        terminal::wait_until_active(1);
        emulator::wait_for(&expected);
        eventually("the keyboard was opened again", || uinput::open_devices(&compositor).pop());
        client.roundtrip();
        events(&keyboard);
    }
    emulator::send_keys([("a", true)]);
    client.until(|| peek(&keyboard, held) == [30]);
    emulator::send_keys([("a", false)]);
    assert!(!compositor.log().contains("warning"), "{}", compositor.log());
}

#[test]
fn the_console_is_usable_however_the_compositor_ends() {
    let card = Card::vkms();
    for signal in [Some(Signal::TERM), Some(Signal::KILL), Some(Signal::ABORT), None] {
        let sandbox = Sandbox::new();
        let mut command = card.compositor(&sandbox);
        if signal.is_none() {
            sandbox.with_failing_clock(&mut command);
        }
        let mut compositor = Compositor::spawn(&sandbox, &mut command);
        eventually("the display came on", || card.is_lit().then_some(()));
        assert!(!terminal::is_usable(), "the terminal still draws and reads keys behind the compositor");
        match signal {
            Some(signal) => compositor.signal(signal),
            None => compositor.panic(),
        }
        assert_eq!(compositor.wait().success(), signal == Some(Signal::TERM));
        eventually("the console came back", || terminal::is_usable().then_some(()));
        eventually("the picture went", || (card.planes_in_use() == 0).then_some(()));
        terminal::switch_to(3);
        terminal::switch_to(1);
    }
}

#[test]
fn a_user_in_the_seats_group_needs_no_root_and_others_are_told_what_to_do() {
    let (card, sandbox) = (Card::vkms(), Sandbox::new());
    // The project may be in a home folder that the user cannot enter.
    let binary = sandbox.path().join("vkflinger");
    fs::copy(BINARY, &binary).unwrap();
    fs::set_permissions(sandbox.path(), fs::Permissions::from_mode(0o700)).unwrap();
    std::os::unix::fs::chown(sandbox.path(), Some(NOBODY), None).unwrap();
    let as_user = |group| {
        let mut command = sandbox.command(&binary);
        command
            .args(card.compositor(&sandbox).get_args())
            .env_remove("MESA_SHADER_CACHE_DIR")
            .uid(NOBODY)
            .gid(group);
        command
    };
    let error = text(&as_user(NOBODY).output().unwrap().stderr);
    assert!(error.contains("seatd") && error.contains("join the group"), "{error}");

    let group = std::os::unix::fs::MetadataExt::gid(&fs::metadata("/run/seatd.sock").unwrap());
    let compositor = Compositor::spawn(&sandbox, &mut as_user(group));
    let mut client = Client::new(
        connect_as(NOBODY, &SocketAddr::from_pathname(&compositor.socket).unwrap()).unwrap(),
        None,
    );
    let window = client.window("plain");
    show(&mut client, &window, pattern);
    card.wait_for(&picture(SIZE, pattern));
    assert!(!uinput::open_devices(&compositor).is_empty(), "only the seat can lend this user a keyboard");
}
