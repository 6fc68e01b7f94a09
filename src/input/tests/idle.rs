use wayland_protocols::{
    ext::idle_notify::v1::client::{
        ext_idle_notification_v1::{Event as Idleness, ExtIdleNotificationV1},
        ext_idle_notifier_v1::ExtIdleNotifierV1,
    },
    wp::idle_inhibit::zv1::client::zwp_idle_inhibit_manager_v1::ZwpIdleInhibitManagerV1,
};

use super::{keyboard::*, *};
use crate::{
    support::picture::{BLUE, RED},
    timing::{MILLISECOND, SECOND},
};

/// For each event, whether it says that the seat is idle.
fn transitions(app: &mut App, watch: &ExtIdleNotificationV1) -> Vec<bool> {
    app.client.roundtrip();
    events(watch).iter().map(|event| matches!(event, Idleness::Idled)).collect()
}

#[test]
fn the_seat_is_idle_exactly_its_timeout_after_the_last_input_of_any_kind() {
    let rig = Rig::new();
    let (mut app, mut other) = (App::new(&rig, RED), rig.client());
    let watch = app.client.bind::<ExtIdleNotifierV1>().get_idle_notification(
        5000,
        &app.seat,
        &app.client.handle,
        log(),
    );
    let keyboard = german_keyboard(&other);
    app.client.roundtrip();
    for input in 0..4 {
        rig.advance(5 * SECOND - MILLISECOND);
        assert_eq!(transitions(&mut app, &watch), [false; 0]);
        rig.advance(MILLISECOND);
        assert_eq!(transitions(&mut app, &watch), [true]);
        assert!(rig.is_idle());
        match input {
            0 => tap(&rig, Y),
            1 => point(&rig, 1.0, 1.0),
            2 => tap_virtual(&mut other, &keyboard, Y),
            _ => drop(rig.ctl(json!({"command": "touch", "layer": "app"}))),
        }
        assert_eq!(transitions(&mut app, &watch), [false]);
    }
}

#[test]
fn an_inhibitor_counts_only_while_its_surface_is_shown() {
    let rig = Rig::new();
    let mut app = App::new(&rig, RED);
    let (notifier, handle) = (app.client.bind::<ExtIdleNotifierV1>(), &app.client.handle);
    app.client.bind::<ZwpIdleInhibitManagerV1>().create_inhibitor(&app.window.surface, handle, log());
    let watch = notifier.get_idle_notification(1000, &app.seat, handle, log());
    let input_only = notifier.get_input_idle_notification(1000, &app.seat, handle, log());
    app.client.roundtrip();
    rig.advance(10 * SECOND);
    assert_eq!((transitions(&mut app, &watch), transitions(&mut app, &input_only)), (vec![], vec![true]));
    let _cover = rig.window(BLUE);
    assert_eq!(transitions(&mut app, &watch), [false; 0]);
    rig.advance(SECOND);
    assert_eq!(transitions(&mut app, &watch), [true]);
}
