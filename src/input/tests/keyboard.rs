use std::os::fd::AsFd;

use wayland_protocols_misc::zwp_virtual_keyboard_v1::client::{
    zwp_virtual_keyboard_manager_v1::ZwpVirtualKeyboardManagerV1,
    zwp_virtual_keyboard_v1::ZwpVirtualKeyboardV1,
};

use super::*;
use crate::{
    support::picture::{BLUE, RED},
    wayland::seat::Keyboard,
};

/// The key that is Y in America and Z in Germany.
pub const Y: u32 = 21;
const SHIFT: u32 = 42;
const GERMAN: &str = r#"xkb_keymap { xkb_keycodes { include "evdev" }; xkb_types { include "complete" };
    xkb_compat { include "complete" }; xkb_symbols { include "pc+de" }; };"#;

pub fn tap(rig: &Rig, code: u32) {
    [true, false].into_iter().for_each(|pressed| send(rig, InputEvent::Key { code, pressed }));
}

fn virtual_keyboard(client: &Client, keymap: Option<&str>) -> ZwpVirtualKeyboardV1 {
    let manager = client.bind::<ZwpVirtualKeyboardManagerV1>();
    let keyboard = manager.create_virtual_keyboard(&client.bind(), &client.handle, log());
    if let Some(keymap) = keymap {
        keyboard.keymap(1, client.pool(keymap.as_bytes()).1.as_fd(), keymap.len() as u32);
    }
    keyboard
}

pub fn german_keyboard(client: &Client) -> ZwpVirtualKeyboardV1 {
    virtual_keyboard(client, Some(GERMAN))
}

pub fn tap_virtual(client: &mut Client, keyboard: &ZwpVirtualKeyboardV1, code: u32) {
    [1, 0].into_iter().for_each(|state| keyboard.key(0, code, state));
    client.roundtrip();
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
fn a_key_that_two_keyboards_hold_goes_down_and_up_in_turn() {
    let rig = Rig::new();
    let (mut app, mut other) = (App::new(&rig, RED), rig.client());
    let german = german_keyboard(&other);
    send(&rig, InputEvent::Key { code: Y, pressed: true });
    tap_virtual(&mut other, &german, Y);
    send(&rig, InputEvent::Key { code: Y, pressed: false });
    app.client.roundtrip();
    let state =
        |event| if let wl_keyboard::Event::Key { state, .. } = event { Some(u32::from(state)) } else { None };
    assert_eq!(events(&app.keyboard).into_iter().filter_map(state).collect::<Vec<_>>(), [1, 0, 1, 0]);
}

#[test]
fn each_keyboard_types_with_its_own_layout_and_modifiers() {
    let rig = Rig::new();
    let (mut app, mut other) = (App::new(&rig, RED), rig.client());
    let german = german_keyboard(&other);
    tap_virtual(&mut other, &german, Y);
    send(&rig, InputEvent::Key { code: SHIFT, pressed: true });
    tap(&rig, Y);
    tap_virtual(&mut other, &german, Y);
    rig.ctl(json!({"command": "type", "text": "é"}));
    tap(&rig, Y);
    send(&rig, InputEvent::Key { code: SHIFT, pressed: false });
    german.modifiers(1, 0, 0, 0);
    tap_virtual(&mut other, &german, Y);
    tap(&rig, Y);
    assert_eq!(app.typed(), "zYzéYZy");
}

#[test]
fn a_modifier_that_is_held_follows_the_focus() {
    let rig = Rig::new();
    let (mut first, second) = (App::new(&rig, RED), App::new(&rig, BLUE));
    send(&rig, InputEvent::Key { code: SHIFT, pressed: true });
    drop(second);
    rig.serve();
    first.client.roundtrip();
    let heard = events(&first.keyboard);
    assert!(heard.iter().any(
        |event| matches!(event, wl_keyboard::Event::Enter { keys, .. } if *keys == SHIFT.to_ne_bytes())
    ));
    assert!(matches!(heard.last(), Some(wl_keyboard::Event::Modifiers { mods_depressed: 1, .. })));
    send(&rig, InputEvent::Key { code: SHIFT, pressed: false });
    first.client.roundtrip();
    assert!(matches!(
        events(&first.keyboard).last(),
        Some(wl_keyboard::Event::Modifiers { mods_depressed: 0, .. })
    ));
}

#[test]
fn a_virtual_keyboard_switches_terminals_and_lets_go_of_its_keys_when_its_program_dies() {
    const CONTROL_AND_ALT: u32 = 0b1100;
    const F3: u32 = 61;
    let rig = Rig::new();
    let (mut app, mut other) = (App::new(&rig, RED), rig.client());
    let keyboard = german_keyboard(&other);
    keyboard.modifiers(CONTROL_AND_ALT, 0, 0, 0);
    keyboard.key(0, Y, 1);
    tap_virtual(&mut other, &keyboard, F3);
    assert_eq!(rig.panels().terminal, Some(3));
    app.typed();
    drop((other, keyboard));
    rig.serve();
    app.client.roundtrip();
    use wl_keyboard::Event::{Key, Modifiers};
    let heard = events(&app.keyboard);
    assert!(
        matches!(heard[..], [Key { key: Y, state, .. }, Modifiers { mods_depressed: 0, .. }] if u32::from(state) == 0),
        "{heard:?}"
    );
}

#[test]
fn a_virtual_keyboard_without_a_good_keymap_is_an_error() {
    let rig = Rig::new();
    for keymap in [None, Some("xkb_keymap { \u{1b}")] {
        let mut client = rig.client();
        virtual_keyboard(&client, keymap).key(0, u32::MAX, 1);
        assert_eq!(client.error().object_interface, "zwp_virtual_keyboard_v1");
    }
}

#[test]
fn the_layout_changes_under_a_running_program_unless_the_new_one_is_bad() {
    let rig = Rig::new();
    let mut app = App::new(&rig, RED);
    let set = |layout: &str| {
        let keyboard = Keyboard { layout: layout.into(), repeat_rate: 7, ..Keyboard::default() };
        rig.flinger().wayland.set_keyboard(&keyboard)
    };
    rig.ctl(json!({"command": "type", "text": "y"}));
    set("de").unwrap();
    assert!(set("klingon").unwrap_err().to_string().contains("\"klingon\""));
    assert!(set("u\0s").is_err());
    tap(&rig, Y);
    rig.ctl(json!({"command": "type", "text": "y"}));
    assert_eq!(app.typed(), "yzy");
    let late = App::new(&rig, BLUE);
    let repeats = |event: &_| matches!(event, wl_keyboard::Event::RepeatInfo { rate: 7, delay: 500 });
    assert!(events(&late.keyboard).iter().any(repeats));
}

#[test]
fn a_virtual_keyboard_cannot_hold_so_many_keys_that_their_list_would_cut_a_window_off() {
    let rig = Rig::new();
    let (mut app, (mut typist, window)) = (App::new(&rig, RED), rig.window(BLUE));
    let keyboard = german_keyboard(&typist);
    for code in 1000..3000 {
        keyboard.key(0, code, 1);
    }
    window.toplevel.destroy();
    typist.roundtrip();
    app.client.roundtrip();
    let held =
        |event| if let wl_keyboard::Event::Enter { keys, .. } = event { Some(keys.len() / 4) } else { None };
    assert_eq!(events(&app.keyboard).into_iter().rev().find_map(held), Some(256));
}
