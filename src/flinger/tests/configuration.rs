//! What each part of the configuration does, at the start and when it changes.

use std::path::Path;

use super::rig::{Rig, SIZE};
use crate::{
    backend::Event,
    config::Config,
    input::InputEvent,
    support::picture::{BLACK, BLUE, GREEN, RED},
    timing::MILLISECOND,
};

struct File<'a> {
    rig: &'a Rig,
    config: Config,
}

impl<'a> File<'a> {
    fn new(rig: &'a Rig, text: &str) -> Self {
        let mut file = Self { rig, config: Config::default() };
        file.save(text);
        file
    }

    fn save(&mut self, text: &str) {
        let new = Config::parse(text, Path::new("/")).unwrap();
        self.rig.flinger().reconfigure(&self.config, &new);
        self.config = new;
        self.rig.settle();
    }
}

#[test]
fn a_display_has_its_settings_from_its_first_frame_each_time_it_is_plugged_in() {
    let rig = Rig::new();
    let _file =
        File::new(&rig, "[display.B]\nmode = '32x24'\nstack = 0\ncolor_matrix = [0,0,0, 1,0,0, 0,0,0]");
    let _window = rig.window(RED);
    for _ in 0..2 {
        rig.panels().plug("B", 50);
        rig.settle();
        let first = rig.panels().all[1].shown[0].1.clone();
        assert_eq!((first.size(), first.centre()), ((32, 24), GREEN));
        rig.panels().unplug(1);
        rig.settle();
    }
}

#[test]
fn an_edit_undoes_nothing_else_that_was_set_at_run_time() {
    let rig = Rig::new();
    let mut file = File::new(&rig, "display.A.transform = 90");
    rig.set_display("transform", "180");
    for edit in ["cursor.hidden = true", "display.B.scale = 2", "display.A.scale = 2"] {
        file.save(&format!("display.A.transform = 90\n{edit}"));
        assert_eq!(rig.report("displays")[0]["transform"], "180", "{edit}");
    }
    file.save("display.A.transform = 270");
    assert_eq!(rig.report("displays")[0]["transform"], "270");
}

#[test]
fn a_rule_holds_from_a_windows_first_frame_follows_its_title_and_goes_with_its_lines() {
    let rig = Rig::new();
    let mut file = File::new(
        &rig,
        "[[rule]]\napp_id = 'a*'\nposition = [4, 6]\nsize = [20, 10]\n[[rule]]\ntitle = '*PIN*'\nvisible = false",
    );
    let (mut client, window) = rig.window(RED);
    let places: Vec<_> =
        rig.panels().all[0].shown.iter().filter_map(|(_, frame)| frame.bounds_of(RED)).collect();
    assert_eq!(places, [[4, 6, 20, 10]]);
    window.toplevel.set_title("Your PIN".into());
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().bounds_of(RED), None);
    file.save("");
    client.roundtrip();
    client.fill(&window, RED);
    assert_eq!(rig.settled_glass().bounds_of(RED), Some([0, 0, 64, 48]));
}

#[test]
fn a_rule_sends_a_window_to_its_display_even_if_that_comes_later() {
    let rig = Rig::new();
    let _file = File::new(&rig, "[[rule]]\napp_id = 'app'\ndisplay = 'B'");
    let _window = rig.window(BLUE);
    rig.panels().plug("B", 50);
    rig.settle();
    assert_eq!([0, 1].map(|panel| rig.glass_of(panel).centre()), [BLACK, BLUE]);
}

#[test]
fn the_shell_changes_under_running_programs() {
    let rig = Rig::new();
    let mut file = File::new(&rig, "shell = 'floating'");
    let mut client = rig.client();
    let window = client.window("app");
    assert_eq!(window.size(), (0, 0));
    client.paint(&window.surface, (20, 20), RED);
    client.commit(&window.surface);
    file.save("shell = 'kiosk'");
    client.roundtrip();
    assert_eq!(window.size(), SIZE);
}

#[test]
fn the_cursor_can_be_hidden_and_shown_again() {
    let rig = Rig::new();
    let (mut file, _window) = (File::new(&rig, "cursor.hidden = true"), rig.window(RED));
    rig.send(Event::Input(InputEvent::pointer_by(1.0, 1.0)));
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
    file.save("");
    assert!(rig.glass().distinct_colours() > 1);
}

#[test]
fn composing_on_demand_is_switched_on_and_off() {
    let rig = Rig::headless("64x48");
    let mut file = File::new(&rig, "compose = 'on-demand'");
    assert!(rig.flinger().outputs.options.on_demand);
    file.save("");
    assert!(!rig.flinger().outputs.options.on_demand);
}

#[test]
fn the_timing_policy_reaches_displays_that_are_running() {
    let rig = Rig::new();
    let _file = File::new(&rig, "timing = 'fixed:2,6'");
    assert_eq!(rig.flinger().outputs.iter().as_slice()[0].scheduler.compose_lead(), 14 * MILLISECOND);
}

#[test]
fn the_mode_that_a_display_is_added_with_outranks_the_file() {
    let rig = Rig::new();
    let _file = File::new(&rig, "[display.B]\nmode = '32x24'");
    assert_eq!(
        rig.ctl(serde_json::json!({"command": "add-display", "display": "B", "mode": "20x10"}))["width"],
        20
    );
}
