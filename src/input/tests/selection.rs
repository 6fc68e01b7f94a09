use std::{
    io::{Read, Write},
    os::fd::{AsFd, BorrowedFd},
};

use wayland_client::protocol::{
    wl_data_device::{self, WlDataDevice},
    wl_data_device_manager::{DndAction, WlDataDeviceManager},
    wl_data_offer::WlDataOffer,
    wl_data_source::{self, WlDataSource},
};
use wayland_protocols::ext::data_control::v1::client::{
    ext_data_control_device_v1, ext_data_control_manager_v1::ExtDataControlManagerV1,
};

use super::*;
use crate::support::picture::{BLUE, GREEN, RED};

const TEXT: &str = "text/plain";

fn device(app: &mut App) -> WlDataDevice {
    let device =
        app.client.bind::<WlDataDeviceManager>().get_data_device(&app.seat, &app.client.handle, log());
    app.client.roundtrip();
    device
}

fn source(app: &App) -> WlDataSource {
    let source = app.client.bind::<WlDataDeviceManager>().create_data_source(&app.client.handle, log());
    source.offer(TEXT.into());
    source
}

/// The last offer, of a selection or of a drag.
fn offer(app: &mut App, device: &WlDataDevice) -> Option<WlDataOffer> {
    use wl_data_device::Event::{Enter, Selection};
    app.client.roundtrip();
    events(device)
        .into_iter()
        .rev()
        .find_map(|event| if let Selection { id } | Enter { id, .. } = event { id } else { None })
}

/// Checks that what `source` writes comes out of the pipe that `receive` asks for.
#[track_caller]
fn transfer(from: &mut App, source: &WlDataSource, to: &mut Client, receive: impl FnOnce(BorrowedFd)) {
    let (mut reader, writer) = std::io::pipe().unwrap();
    receive(writer.as_fd());
    to.roundtrip();
    from.client.roundtrip();
    let Some(wl_data_source::Event::Send { fd, .. }) = events(source).pop() else { panic!("nobody asked") };
    File::from(fd).write_all(b"data").unwrap();
    let mut data = [0; 4];
    reader.read_exact(&mut data).unwrap();
    assert_eq!(&data, b"data");
}

#[test]
fn the_clipboard_reaches_a_device_made_after_the_focus_came_and_data_control_without_any() {
    let rig = Rig::new();
    let mut copier = App::new(&rig, RED);
    let (own, source) = (device(&mut copier), source(&copier));
    own.set_selection(Some(&source), 0);
    copier.client.roundtrip();
    // One that leaves without releasing its device.
    device(&mut App::new(&rig, GREEN));
    let mut paster = App::new(&rig, BLUE);
    let late = device(&mut paster);
    let offer = offer(&mut paster, &late).unwrap();
    transfer(&mut copier, &source, &mut paster.client, |fd| offer.receive(TEXT.into(), fd));

    let mut manager = rig.client();
    let control =
        manager.bind::<ExtDataControlManagerV1>().get_data_device(&manager.bind(), &manager.handle, log());
    manager.roundtrip();
    let selection =
        |event| if let ext_data_control_device_v1::Event::Selection { id } = event { id } else { None };
    let offer = events(&control).into_iter().find_map(selection).unwrap();
    transfer(&mut copier, &source, &mut manager, |fd| offer.receive(TEXT.into(), fd));

    source.destroy();
    copier.client.roundtrip();
    paster.client.roundtrip();
    assert!(matches!(events(&late)[..], [wl_data_device::Event::Selection { id: None }]));
}

#[test]
fn a_drag_by_pointer_or_finger_carries_its_icon_and_drops_on_another_program() {
    for command in ["click", "touch"] {
        let rig = Rig::new();
        let (mut target, mut origin) = (App::new(&rig, RED), App::new(&rig, BLUE));
        apply(&rig, json!({"layer": "app", "position": [32, 0], "z": 1}));
        let (from, to, source) = (device(&mut origin), device(&mut target), source(&origin));
        let press_at = |x: i32| rig.ctl(json!({"command": command, "position": [x, 20], "action": "press"}));
        press_at(40);
        origin.client.roundtrip();
        let serial = match events(&origin.touch).first() {
            Some(&wl_touch::Event::Down { serial, .. }) => serial,
            _ => origin.pointer_serial(),
        };
        let icon = origin.client.surface();
        source.set_actions(DndAction::Copy);
        from.start_drag(Some(&source), &origin.window.surface, Some(&icon), serial);
        origin.client.paint(&icon, (6, 6), GREEN);
        icon.offset(-2, -3);
        origin.client.commit(&icon);
        assert_eq!(rig.settled_glass().bounds_of(GREEN), Some([38, 17, 6, 6]));
        press_at(10);
        assert_eq!(rig.settled_glass().bounds_of(GREEN), Some([8, 17, 6, 6]));
        let offer = offer(&mut target, &to).unwrap();
        offer.accept(0, Some(TEXT.into()));
        offer.set_actions(DndAction::Copy, DndAction::Copy);
        target.client.roundtrip();
        rig.ctl(json!({"command": command, "action": "release"}));
        transfer(&mut origin, &source, &mut target.client, |fd| offer.receive(TEXT.into(), fd));
        assert!(events(&to).iter().any(|event| matches!(event, wl_data_device::Event::Drop)));
        assert_eq!(rig.settled_glass().bounds_of(GREEN), None);
        assert_eq!(origin.touches().contains(&"0 up".into()), command == "touch");
    }
}
