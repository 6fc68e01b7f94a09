//! The floating shell.

use wayland_client::protocol::{wl_pointer, wl_seat::WlSeat, wl_touch};
use wayland_protocols::xdg::shell::client::xdg_toplevel::{ResizeEdge, State};

use super::{
    LEFT, Rig, SIZE, button, click, focus, keyboard, layer_named, panel_point, point, release, sized,
};
use crate::{
    backend::Event,
    geometry::Point,
    input::InputEvent,
    shell::Kind,
    support::{
        client::{Client, Window, acknowledge, events, log},
        picture::{BLUE, GREEN, RED},
    },
};

const RIGHT: u32 = 0x111;
const LOGO_KEY: u32 = 125;
const START: [i32; 4] = [22, 19, 20, 10];

/// With one red window at [`START`].
pub fn desktop() -> (Rig, Client, Window) {
    let rig = Rig::new();
    rig.flinger().wayland.set_shell(Kind::Floating);
    let mut client = rig.client();
    let window = sized(&mut client, "red", (20, 10), RED);
    assert_eq!(rig.settled_glass().bounds_of(RED), Some(START));
    (rig, client, window)
}

/// Returns the serial of the press.
fn press(rig: &Rig, client: &mut Client, at: (i32, i32)) -> u32 {
    let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
    client.roundtrip();
    point(rig, at);
    button(rig, LEFT, true);
    client.roundtrip();
    let serial =
        |event| if let wl_pointer::Event::Button { serial, .. } = event { Some(serial) } else { None };
    events(&pointer).into_iter().find_map(serial).expect("a press")
}

fn drag(rig: &Rig, client: &mut Client, code: u32, to: (i32, i32)) {
    client.roundtrip();
    point(rig, to);
    release(rig, code);
    client.roundtrip();
}

fn red(rig: &Rig) -> [i32; 4] {
    rig.settled_glass().bounds_of(RED).expect("a red window")
}

#[test]
fn windows_pick_their_size_and_a_new_one_does_not_hide_the_last() {
    let (rig, mut client, window) = desktop();
    assert!(window.size() == (0, 0) && !window.has(State::Maximized));
    sized(&mut client, "blue", (20, 10), BLUE);
    assert_eq!((red(&rig), rig.glass().bounds_of(BLUE)), (START, Some([44, 38, 20, 10])));
}

#[test]
fn a_click_or_a_touch_raises_a_window_and_gives_it_the_keyboard() {
    let (rig, mut client, back) = desktop();
    let (keyboard, front) = (keyboard(&client), sized(&mut client, "blue", (20, 10), BLUE));
    let blue = layer_named(&rig, "blue");
    rig.flinger().wayland.move_window(blue, Point::new(30, 22));
    assert_eq!(rig.settled_glass().centre(), BLUE);
    click(&rig, (23, 20));
    client.roundtrip();
    assert_eq!((rig.settled_glass().centre(), focus(&keyboard)), (RED, Some(back.surface.clone())));
    assert!(back.has(State::Activated) && !front.has(State::Activated));
    rig.send(Event::Input(InputEvent::TouchDown { finger: 0, at: panel_point((48, 30)) }));
    client.roundtrip();
    assert_eq!((rig.settled_glass().centre(), focus(&keyboard)), (BLUE, Some(front.surface)));
}

#[test]
fn a_window_follows_a_drag_only_while_the_press_that_it_names_is_held() {
    let (rig, mut client, window) = desktop();
    let (serial, seat) = (press(&rig, &mut client, (25, 20)), client.bind());
    window.toplevel._move(&seat, serial);
    drag(&rig, &mut client, LEFT, (10, 30));
    assert_eq!(red(&rig), [7, 29, 20, 10]);
    window.toplevel._move(&seat, serial);
    drag(&rig, &mut client, LEFT, (50, 5));
    assert_eq!(red(&rig), [7, 29, 20, 10]);
}

#[test]
fn a_finger_drags_a_window_too() {
    let (rig, mut client, window) = desktop();
    let seat = client.bind::<WlSeat>();
    let touch = seat.get_touch(&client.handle, log());
    client.roundtrip();
    rig.send(Event::Input(InputEvent::TouchDown { finger: 0, at: panel_point((25, 20)) }));
    client.roundtrip();
    let wl_touch::Event::Down { serial, .. } = events(&touch).remove(0) else { panic!("no touch") };
    window.toplevel._move(&seat, serial);
    client.roundtrip();
    rig.send(Event::Input(InputEvent::TouchMotion { finger: 0, at: panel_point((30, 10)) }));
    rig.send(Event::Input(InputEvent::TouchUp { finger: 0 }));
    assert_eq!(red(&rig), [27, 9, 20, 10]);
}

#[test]
fn a_resize_keeps_the_far_corner_still_and_to_the_programs_limits() {
    let (rig, mut client, window) = desktop();
    window.toplevel.set_max_size(0, 15);
    client.commit(&window.surface);
    let serial = press(&rig, &mut client, (22, 19));
    window.toplevel.resize(&client.bind(), serial, ResizeEdge::TopLeft);
    client.roundtrip();
    point(&rig, (12, 2));
    client.roundtrip();
    assert!(window.has(State::Resizing));
    release(&rig, LEFT);
    client.roundtrip();
    assert_eq!((window.size(), window.has(State::Resizing), red(&rig)), ((30, 15), false, START));
    // As a terminal does, it rounds to its cells.
    acknowledge(&window.xdg);
    client.paint(&window.surface, (28, 14), RED);
    client.commit(&window.surface);
    assert_eq!(red(&rig), [14, 15, 28, 14]);
}

#[test]
fn with_the_logo_key_any_window_is_moved_and_resized_and_hears_no_click() {
    let (rig, mut client, window) = desktop();
    let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
    rig.send(Event::Input(InputEvent::Key { code: LOGO_KEY, pressed: true }));
    for (code, from, to) in [(LEFT, (30, 25), (10, 10)), (RIGHT, (20, 12), (30, 22))] {
        rig.settle();
        point(&rig, from);
        button(&rig, code, true);
        drag(&rig, &mut client, code, to);
    }
    client.fill(&window, RED);
    assert_eq!(red(&rig), [2, 4, 30, 20]);
    assert!(!events(&pointer).iter().any(|event| matches!(event, wl_pointer::Event::Button { .. })));
}

#[test]
fn a_maximized_window_moves_with_its_new_buffer_and_returns_to_where_it_was() {
    let (rig, mut client, window) = desktop();
    window.toplevel.set_maximized();
    client.roundtrip();
    assert_eq!((window.size(), window.has(State::Maximized), red(&rig)), (SIZE, true, START));
    client.fill(&window, RED);
    window.toplevel.unset_maximized();
    client.roundtrip();
    assert_eq!((window.size(), red(&rig)), ((20, 10), [0, 0, SIZE.0, SIZE.1]));
    client.fill(&window, RED);
    assert_eq!(red(&rig), START);
}

#[test]
fn a_maximized_window_comes_loose_when_pulled_but_not_when_clicked() {
    let (rig, mut client, window) = desktop();
    window.toplevel.set_maximized();
    client.roundtrip();
    client.fill(&window, RED);
    for (to, maximized) in [((41, 3), true), ((40, 22), false)] {
        rig.settle();
        let serial = press(&rig, &mut client, (40, 2));
        window.toplevel._move(&client.bind(), serial);
        drag(&rig, &mut client, LEFT, to);
        assert_eq!(window.has(State::Maximized), maximized);
    }
    client.fill(&window, RED);
    assert_eq!(red(&rig), [30, 20, 20, 10]);
}

#[test]
fn the_shell_can_be_switched_under_running_windows() {
    let (rig, mut client, window) = desktop();
    rig.flinger().wayland.set_shell(Kind::Kiosk);
    client.roundtrip();
    client.fill(&window, GREEN);
    assert_eq!(rig.settled_glass().count(|colour| colour != GREEN), 0);
    rig.flinger().wayland.set_shell(Kind::Floating);
    client.roundtrip();
    assert!(window.size() == (0, 0) && !window.has(State::Maximized));
    acknowledge(&window.xdg);
    client.paint(&window.surface, (20, 10), RED);
    client.commit(&window.surface);
    assert_eq!(red(&rig), START);
}

#[test]
fn a_subsurface_that_sticks_out_does_not_move_its_window() {
    let (rig, mut client, window) = desktop();
    let (child, _role) = client.subsurface(&window.surface, -5, -3);
    client.paint(&child, (4, 2), BLUE);
    client.commit(&child);
    client.commit(&window.surface);
    assert_eq!((red(&rig), rig.glass().bounds_of(BLUE)), (START, Some([17, 16, 4, 2])));
}
