//! Devices, through libinput, to clients.

use std::{
    fmt::Debug,
    fs,
    time::{Duration, Instant},
};

use wayland_client::{
    Proxy,
    protocol::{wl_pointer, wl_seat::WlSeat, wl_touch},
};

use crate::{
    guest::{
        Card, emulator, pattern, show, start,
        uinput::{DOWNWARDS, Device, LEFT_BUTTON, RIGHTWARDS, TOUCH, WHEEL, X, Y},
    },
    support::{
        client::{Client, events, log, peek},
        compositor::{Compositor, Sandbox, eventually, require},
    },
};

#[track_caller]
fn expect<I: Proxy<Event: Debug + Send + 'static>>(
    client: &mut Client,
    object: &I,
    wanted: impl Fn(&I::Event) -> bool,
) {
    let (start, came) = (Instant::now(), || peek(object, |events| events.iter().any(&wanted)));
    client.until(|| came() || start.elapsed() > Duration::from_secs(20));
    assert!(came(), "it is not among {:?}", events(object));
}

#[test]
fn keys_reach_foot_in_the_chosen_layout() {
    require("foot", "foot");
    let sandbox = Sandbox::new();
    let mut command = Card::bochs().compositor(&sandbox);
    command.env("XKB_DEFAULT_LAYOUT", "de").args(["--", "foot", "sh", "-c", "head -n 1 >typed"]);
    let mut compositor = Compositor::spawn(&sandbox, &mut command);
    compositor.ctl(&["wait", "--app-id", "foot", "--still", "500", "--timeout", "60"]);
    // QEMU names the keys as a US keyboard labels them.
    [&["shift", "y"][..], &["semicolon"], &["ret"]].into_iter().for_each(emulator::press);
    assert!(compositor.wait().success());
    // A slow guest may repeat a key before it hears of its release.
    let mut typed: Vec<_> = fs::read_to_string(sandbox.path().join("typed")).unwrap().chars().collect();
    typed.dedup();
    assert_eq!(typed, ['Z', 'ö', '\n']);
}

#[test]
fn pointers_and_touch_screens_work_as_soon_as_they_are_plugged_in() {
    use wl_pointer::Event::{Axis, Button, Enter, Leave, Motion};
    let compositor = start(&Card::vkms(), &[]);
    let mut client = compositor.client();
    let window = client.window("target");
    show(&mut client, &window, pattern);
    let seat: WlSeat = client.bind();
    let (pointer, touch) = (seat.get_pointer(&client.handle, log()), seat.get_touch(&client.handle, log()));
    client.roundtrip();

    let mut tablet = Device::tablet(&compositor);
    tablet.send(&[(X, 100), (Y, 200)]);
    expect(&mut client, &pointer, |event| {
        matches!(event, Enter { surface_x: 99.5..100.5, surface_y: 199.5..200.5, .. })
    });
    let mut mouse = Device::mouse(&compositor);
    mouse.send(&[(RIGHTWARDS, 40), (DOWNWARDS, -40)]);
    expect(&mut client, &pointer, |event| {
        matches!(event, Motion { surface_x: 105.0.., surface_y: ..195.0, .. })
    });
    mouse.send(&[(WHEEL, -1)]);
    expect(&mut client, &pointer, |event| matches!(event, Axis { value: 15.0, .. }));
    mouse.send(&[(LEFT_BUTTON, 1)]);
    let button = |wanted| move |event: &_| matches!(event, Button { button: 0x110, state, .. } if u32::from(*state) == wanted);
    expect(&mut client, &pointer, button(1));
    drop(mouse);
    expect(&mut client, &pointer, button(0));

    drop(tablet);
    expect(&mut client, &pointer, |event| matches!(event, Leave { .. }));
    eventually("the cursor went", || (compositor.json("layers")[0]["name"] == "target").then_some(()));

    let mut screen = Device::touch_screen(&compositor);
    screen.send(&[(X, 300), (Y, 50), (TOUCH, 1)]);
    screen.send(&[(X, 400)]);
    screen.send(&[(TOUCH, 0)]);
    expect(&mut client, &touch, |event| {
        matches!(event, wl_touch::Event::Down { x: 299.5..300.5, y: 49.5..50.5, .. })
    });
    expect(&mut client, &touch, |event| matches!(event, wl_touch::Event::Motion { x: 399.5..400.5, .. }));
    expect(&mut client, &touch, |event| matches!(event, wl_touch::Event::Up { .. }));
}
