use wayland_client::protocol::{wl_output::WlOutput, wl_surface};
use wayland_protocols::xdg::xdg_output::zv1::client::{
    zxdg_output_manager_v1::ZxdgOutputManagerV1, zxdg_output_v1,
};

use super::rig::{PERIOD, Rig};
use crate::{
    display::Event,
    support::{
        client::{attach, events, log, presented},
        picture::{BLUE, GREEN, RED},
    },
    timing::SECOND,
};

#[test]
fn a_rotated_display_turns_the_glass_and_the_windows_but_not_the_screenshot() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let logical = client.bind::<ZxdgOutputManagerV1>().get_xdg_output(&client.bind(), &client.handle, log());
    rig.set_display("transform", "90");
    client.roundtrip();
    assert_eq!(window.size(), (48, 64));
    assert!(
        events(&logical)
            .iter()
            .any(|event| matches!(event, zxdg_output_v1::Event::LogicalSize { width: 48, height: 64 }))
    );
    attach(&window.surface, &client.buffer((48, 64), |x, y| if x < 4 && y < 2 { BLUE } else { RED }));
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().bounds_of(BLUE), Some([0, 44, 2, 4]));
    assert_eq!(rig.screenshot().bounds_of(BLUE), Some([0, 0, 4, 2]));
}

#[test]
fn a_display_that_returns_has_its_mode_its_rotation_and_its_clients() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    rig.set_display("mode", "40x30");
    rig.set_display("transform", "270");
    rig.settle();
    rig.panels().unplug(0);
    client.fill(&window, BLUE);
    assert_eq!(rig.reply(serde_json::json!({"command": "screenshot"}))["error"], "no display is connected");
    rig.panels().plug("A", 50);
    client.roundtrip();
    assert_eq!(window.size(), (30, 40));
    let glass = rig.settled_glass();
    assert_eq!((glass.size(), glass.centre()), ((40, 30), BLUE));
}

#[test]
fn no_frame_goes_to_a_dark_display_and_the_first_afterwards_is_up_to_date() {
    let darken: [fn(&Rig, bool); 2] = [
        |rig, dark| rig.set_display("power", if dark { "off" } else { "on" }),
        |rig, dark| rig.send(Event::Active(!dark)),
    ];
    for darken in darken {
        let rig = Rig::new();
        let (mut client, window) = rig.window(RED);
        darken(&rig, true);
        rig.panels().all[0].shown.clear();
        client.fill(&window, BLUE);
        assert_eq!(rig.screenshot().centre(), BLUE);
        rig.settle();
        assert!(rig.panels().all[0].shown.is_empty() && rig.is_idle());
        darken(&rig, false);
        rig.settle();
        assert_eq!(rig.panels().all[0].shown[0].1.centre(), BLUE);
    }
}

#[test]
fn each_display_has_its_own_windows_and_its_own_vsync() {
    let rig = Rig::new();
    rig.panels().plug("B", 125);
    let (mut slow, first) = rig.window(RED);
    let mut quick = rig.client();
    let output: WlOutput = quick.bind();
    let second = quick.window_with("second", |toplevel| toplevel.set_fullscreen(Some(&output)));
    quick.fill(&second, GREEN);
    rig.settle();
    let (start, feedbacks) = (rig.now(), [slow.fill(&first, BLUE), quick.fill(&second, RED)]);
    rig.settle();
    slow.roundtrip();
    quick.roundtrip();
    assert_eq!([0, 1].map(|panel| rig.glass_of(panel).centre()), [BLUE, RED]);
    let [slow_frame, quick_frame] = feedbacks.each_ref().map(presented);
    assert_eq!(
        (slow_frame.time - start, slow_frame.period, quick_frame.period),
        (PERIOD, PERIOD, SECOND / 125)
    );
    assert_eq!(quick_frame.time - 100 * SECOND, quick_frame.sequence * SECOND / 125);
    assert!(quick_frame.time < slow_frame.time);
    assert!(
        events(&second.surface)
            .iter()
            .any(|event| matches!(event, wl_surface::Event::Enter { output: on } if *on == output))
    );

    rig.panels().unplug(1);
    assert_eq!(rig.settled_glass().centre(), RED, "its window moves to the display that is left");
}
