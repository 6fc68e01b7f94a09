//! An event touches only the windows that it affects, however many others there are.

use super::*;

const WINDOWS: usize = 20;

fn with_windows(kind: Kind) -> (Fixture, Vec<LayerId>) {
    let mut fixture = Fixture::new(kind);
    fixture.open_layer_surface(top_bar(10));
    let windows = (0..WINDOWS).map(|_| fixture.open()).collect();
    (fixture, windows)
}

#[test]
fn opening_a_window_touches_it_and_the_window_that_loses_focus() {
    for kind in [Kind::Kiosk, Kind::Floating] {
        let (mut fixture, windows) = with_windows(kind);
        let new = fixture.open();
        assert_eq!(fixture.changes.windows, [windows[WINDOWS - 1], new]);
        assert_eq!(fixture.changes.layer_surfaces, []);
        assert_eq!(fixture.changed_layers, [new]);
    }
}

#[test]
fn closing_a_window_at_the_back_touches_no_other() {
    let (mut fixture, windows) = with_windows(Kind::Floating);
    fixture.close(windows[0]);
    assert_eq!(fixture.changes.windows, [windows[0]]);
    assert_eq!(fixture.changed_layers, [windows[0]]);
}

#[test]
fn raising_a_window_restacks_only_that_window() {
    let (mut fixture, windows) = with_windows(Kind::Floating);
    fixture.press(windows[0]);
    assert_eq!(fixture.changes.windows, [windows[WINDOWS - 1], windows[0]]);
    assert_eq!(fixture.changed_layers, [windows[0]]);
}

#[test]
fn a_press_on_the_front_window_changes_nothing() {
    let (mut fixture, windows) = with_windows(Kind::Floating);
    fixture.press(windows[WINDOWS - 1]);
    assert_eq!(fixture.changes.windows, []);
}

#[test]
fn a_commit_of_the_same_size_changes_nothing() {
    let (mut fixture, windows) = with_windows(Kind::Floating);
    fixture.answer(windows[3]);
    assert_eq!(fixture.changes.windows, []);
}

#[test]
fn renaming_a_window_sends_no_configure() {
    let (mut fixture, windows) = with_windows(Kind::Kiosk);
    fixture.set_names(windows[3], "app", "title");
    assert_eq!(fixture.changes.windows, [windows[3]]);
    assert_eq!(fixture.changes.configures, []);
}

#[test]
fn restyling_a_window_touches_it_and_its_dialog() {
    let (mut fixture, windows) = with_windows(Kind::Kiosk);
    let dialog = fixture.open_dialog(windows[3]);
    fixture.style(windows[3], Style { position: Some((5.0, 5.0)), ..Style::NONE });
    assert_eq!(fixture.changes.windows, [windows[3], dialog]);
}

#[test]
fn dragging_a_window_touches_no_other() {
    let (mut fixture, windows) = with_windows(Kind::Floating);
    fixture.begin_drag(windows[3], None, Point::new(0, 0));
    fixture.drag_to(FIRST, Point::new(20, 20));
    assert_eq!(fixture.changes.windows, [windows[3]]);
    assert_eq!(fixture.changes.configures, []);
}
