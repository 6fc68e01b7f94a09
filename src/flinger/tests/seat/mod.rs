use wayland_client::protocol::{wl_keyboard, wl_pointer, wl_seat::WlSeat, wl_touch};

use super::{
    rig::Rig,
    windows::{is_dismissed, menu},
};
use crate::{
    display::Event,
    input::{InputEvent, PanelPoint},
    support::{
        client::{events, log},
        picture::{BLUE, GREEN, RED, WHITE},
    },
};

const LEFT_BUTTON: u32 = 0x110;

fn send(rig: &Rig, event: InputEvent) {
    rig.send(Event::Input(event));
}

fn point(rig: &Rig, x: f64, y: f64) {
    send(rig, InputEvent::PointerTo(PanelPoint { x: x / 64.0, y: y / 48.0 }));
}

#[test]
fn keys_go_to_the_focused_window_except_those_that_switch_terminals() {
    const CONTROL_ALT_F2: [u32; 3] = [29, 56, 60];
    let rig = Rig::new();
    let (mut client, _window) = rig.window(RED);
    let keyboard = client.bind::<WlSeat>().get_keyboard(&client.handle, log());
    client.roundtrip();
    CONTROL_ALT_F2.into_iter().for_each(|code| send(&rig, InputEvent::Key { code, pressed: true }));
    client.roundtrip();
    let key = |event| if let wl_keyboard::Event::Key { key, .. } = event { Some(key) } else { None };
    assert_eq!(events(&keyboard).into_iter().filter_map(key).collect::<Vec<_>>(), CONTROL_ALT_F2[..2]);
    assert_eq!(rig.panels().terminal, Some(2));
}

#[test]
fn the_pointer_enters_whatever_takes_input_under_it_even_when_that_moves() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
    let (child, _role) = client.subsurface(&window.surface, 10, 20);
    client.paint(&child, (20, 20), BLUE);
    client.commit(&child);
    point(&rig, 16.0, 24.0);
    client.commit(&window.surface);
    rig.settle();
    child.set_input_region(Some(&client.compositor.create_region(&client.handle, log())));
    child.commit();
    client.commit(&window.surface);
    rig.settle();
    client.roundtrip();
    let enter = |event| match event {
        wl_pointer::Event::Enter { surface, surface_x, surface_y, .. } => {
            Some((surface, surface_x, surface_y))
        }
        _ => None,
    };
    let on_window = (window.surface.clone(), 16.0, 24.0);
    assert_eq!(
        events(&pointer).into_iter().filter_map(enter).collect::<Vec<_>>(),
        [on_window.clone(), (child, 6.0, 4.0), on_window]
    );
}

#[test]
fn there_is_no_cursor_until_a_pointer_moves_and_then_the_client_may_set_its_own() {
    let rig = Rig::new();
    let (mut client, _window) = rig.window(RED);
    let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
    client.roundtrip();
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
    point(&rig, 16.0, 24.0);
    assert_eq!(rig.settled_glass().bounds(|colour| colour != RED), Some([16, 24, 11, 17]));
    client.roundtrip();
    let Some(&wl_pointer::Event::Enter { serial, .. }) = events(&pointer).first() else {
        panic!("it never entered")
    };
    let cursor = client.surface();
    pointer.set_cursor(serial, Some(&cursor), 1, 2);
    client.paint(&cursor, (4, 4), GREEN);
    client.commit(&cursor);
    send(&rig, InputEvent::PointerBy { right: 10.0, down: -1000.0 });
    let glass = rig.settled_glass();
    assert_eq!((glass.bounds_of(GREEN), glass.bounds_of(WHITE)), (Some([25, 0, 4, 2]), None));
    send(&rig, InputEvent::PointerGone);
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
}

#[test]
fn a_click_outside_its_program_closes_a_menu() {
    let rig = Rig::new();
    let mut client = rig.client();
    let window = client.window("small");
    client.paint(&window.surface, (20, 20), RED);
    client.commit(&window.surface);
    let (_, popup) = menu(&mut client, &window, (0, 0), true);
    rig.settle();
    for (x, closes) in [(32.0, false), (2.0, true)] {
        point(&rig, x, 24.0);
        [true, false]
            .into_iter()
            .for_each(|pressed| send(&rig, InputEvent::Button { code: LEFT_BUTTON, pressed }));
        client.roundtrip();
        assert_eq!(is_dismissed(&popup), closes);
    }
}

#[test]
fn touch_turns_with_the_picture() {
    let rig = Rig::new();
    send(&rig, InputEvent::TouchDeviceAdded);
    rig.set_display("transform", "90");
    let (mut client, _window) = rig.window(RED);
    let touch = client.bind::<WlSeat>().get_touch(&client.handle, log());
    client.roundtrip();
    send(&rig, InputEvent::TouchDown { finger: 0, at: PanelPoint { x: 0.25, y: 0.75 } });
    client.roundtrip();
    assert!(matches!(events(&touch)[0], wl_touch::Event::Down { x: 12.0, y: 16.0, .. }));
}
