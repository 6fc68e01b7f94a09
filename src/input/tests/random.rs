//! Input and the seat's requests, in orders that no toolkit would send.

use proptest::{prelude::RngExt, test_runner::TestRng};
use wayland_client::{
    Proxy,
    protocol::{wl_data_device_manager::WlDataDeviceManager, wl_surface::WlSurface},
};
use wayland_protocols::wp::{
    idle_inhibit::zv1::client::zwp_idle_inhibit_manager_v1::ZwpIdleInhibitManagerV1,
    pointer_constraints::zv1::client::zwp_pointer_constraints_v1::{Lifetime, ZwpPointerConstraintsV1},
    text_input::zv3::client::zwp_text_input_manager_v3::ZwpTextInputManagerV3,
};
use wayland_protocols_misc::zwp_input_method_v2::client::zwp_input_method_manager_v2::ZwpInputMethodManagerV2;
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;

use super::{keyboard::*, *};
use crate::{
    flinger::tests::{
        random::{lengthened, seeded},
        rig::PERIOD,
    },
    support::picture::{BLUE, GREEN, RED},
    timing::SECOND,
};

const NUMBERS: [i32; 8] = [i32::MIN, -1, 0, 1, 20, 42, 60, i32::MAX];

/// Uses a new program until it has made 80 moves or a fatal mistake. Returns how many it made.
fn play(rig: &Rig, random: &mut TestRng) -> usize {
    let mut app = App::new(rig, BLUE);
    let (client, handle) = (&app.client, &app.client.handle.clone());
    let mouse = client.bind::<ZwlrVirtualPointerManagerV1>().create_virtual_pointer(None, handle, log());
    let field = client.bind::<ZwpTextInputManagerV3>().get_text_input(&app.seat, handle, log());
    let method = client.bind::<ZwpInputMethodManagerV2>().get_input_method(&app.seat, handle, log());
    let (data, constraints) =
        (client.bind::<WlDataDeviceManager>(), client.bind::<ZwpPointerConstraintsV1>());
    let (device, keyboard) = (data.get_data_device(&app.seat, handle, log()), german_keyboard(client));
    let (window, mut spare, mut serial, mut lock) = (app.window.surface.clone(), client.surface(), 0, None);
    for step in 0..80 {
        let [x, y] = [(); 2].map(|()| NUMBERS[random.random_range(0..NUMBERS.len())]);
        let (flag, at) = (random.random::<bool>(), PanelPoint { x: random.random(), y: random.random() });
        let client = &app.client;
        let mut fresh = || -> WlSurface {
            spare = client.surface();
            client.paint(&spare, (4, 4), GREEN);
            spare.commit();
            spare.clone()
        };
        match random.random_range(0..23) {
            0 => mouse.motion(0, x.into(), y.into()),
            1 => mouse.motion_absolute(0, x as u32, y as u32, 64, 48),
            2 | 3 => mouse.button(0, BTN_LEFT, wl_pointer::ButtonState::try_from(u32::from(flag)).unwrap()),
            4 => mouse.axis_discrete(0, wl_pointer::Axis::VerticalScroll, x.into(), y),
            5 => keyboard.key(0, x as u32, flag.into()),
            6 => keyboard.modifiers(x as u32, 0, y as u32, x as u32),
            7 if flag => field.enable(),
            7 => field.disable(),
            8 => field.set_cursor_rectangle(x, y, y, x),
            9 => drop(method.get_input_popup_surface(&fresh(), handle, log())),
            10 => drop(method.grab_keyboard(handle, log())),
            11 => app.pointer.set_cursor(serial, Some(&fresh()), x, y),
            12 => device.start_drag(
                Some(&data.create_data_source(handle, log())),
                &window,
                Some(&fresh()),
                serial,
            ),
            13 => device.set_selection(Some(&data.create_data_source(handle, log())), serial),
            14 if flag => spare.destroy(),
            14 => {
                spare.offset(x, y);
                spare.commit();
            }
            15 => match lock.take() {
                None => {
                    lock = Some(constraints.lock_pointer(
                        &window,
                        &app.pointer,
                        None,
                        Lifetime::Oneshot,
                        handle,
                        log(),
                    ))
                }
                Some(lock) => {
                    lock.set_cursor_position_hint(x.into(), y.into());
                    window.commit();
                    lock.destroy();
                }
            },
            16 => drop(client.bind::<ZwpIdleInhibitManagerV1>().create_inhibitor(&window, handle, log())),
            17 => send(rig, InputEvent::TouchDown { finger: flag.into(), at }),
            18 => send(rig, InputEvent::TouchMotion { finger: flag.into(), at }),
            19 => send(
                rig,
                if x == 0 { InputEvent::TouchCancel } else { InputEvent::TouchUp { finger: flag.into() } },
            ),
            20 => send(rig, if flag { InputEvent::PointerTo(at) } else { InputEvent::PointerGone }),
            21 => tap(rig, Y),
            _ => rig.advance(PERIOD),
        }
        mouse.frame();
        field.commit();
        if !app.client.try_roundtrip() {
            return step;
        }
        for event in events(&app.pointer) {
            if let wl_pointer::Event::Enter { serial: latest, .. }
            | wl_pointer::Event::Button { serial: latest, .. } = event
            {
                serial = latest;
            }
        }
        if let Some(wl_touch::Event::Down { serial: latest, .. }) = events(&app.touch).first() {
            serial = *latest;
        }
        if !spare.is_alive() {
            spare = app.client.surface();
        }
    }
    80
}

#[test]
fn whatever_other_programs_did_with_the_seat_it_works_once_they_have_gone() {
    let (rig, mut random) = (Rig::new(), seeded());
    let (mut bystander, mut moves) = (App::new(&rig, RED), 0);
    for _ in 0..lengthened(40) {
        moves += play(&rig, &mut random);
        [0, 1].into_iter().for_each(|finger| send(&rig, InputEvent::TouchUp { finger }));
        send(&rig, InputEvent::PointerGone);
        assert_eq!(rig.settled_glass().count(|colour| colour != RED), 0);
        let _earlier = (bystander.typed(), bystander.clicks(), bystander.touches());
        tap(&rig, Y);
        rig.ctl(json!({"command": "click"}));
        rig.ctl(json!({"command": "touch", "position": [1, 2]}));
        assert_eq!((bystander.typed(), bystander.clicks()), ("y".into(), vec![true, false]));
        assert_eq!(bystander.touches(), ["0 down 1,2", "0 up"]);
    }
    assert!(moves > 2000, "the programs were cut off too early to test much");
    rig.advance(2 * SECOND);
    assert!(rig.is_idle());
    assert_eq!(rig.report("dump")["layers_in_scene"], 2, "the bystander's, and the arrow's");
}
