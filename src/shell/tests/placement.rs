//! The size and the place of windows and dialogs.

use super::*;

#[test]
fn a_kiosk_window_fills_the_first_display() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    assert_eq!(fixture.rect(window), SCREEN.rect());
    assert_eq!(fixture.order(FIRST), [window]);
}

#[test]
fn a_kiosk_window_is_maximized_and_fullscreen_only_if_it_asks() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    let configure = fixture.configure(window);
    assert!(configure.maximized && !configure.fullscreen, "{configure:?}");
    fixture.request(window, WindowRequest::Fullscreen(true));
    let configure = fixture.configure(window);
    assert!(configure.fullscreen && !configure.maximized, "{configure:?}");
}

#[test]
fn a_kiosk_centres_a_window_that_keeps_its_own_size() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.add_window();
    fixture.commit(window, OWN_SIZE);
    assert_eq!(fixture.rect(window), CENTRED);
}

#[test]
fn a_window_larger_than_the_display_shows_its_top_left_corner() {
    let mut fixture = Fixture::floating();
    let window = fixture.add_window();
    fixture.commit(window, Size::new(2000, 2000));
    assert_eq!(fixture.rect(window).origin(), Point::new(0, 0));
}

#[test]
fn a_window_is_not_placed_before_it_has_drawn() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.add_window();
    assert_eq!(fixture.layer(window).parent(), Parent::None);
}

#[test]
fn a_floating_window_picks_its_size_and_is_centred() {
    let mut fixture = Fixture::floating();
    let window = fixture.add_window();
    assert_eq!(fixture.configure(window).size, None);
    fixture.answer(window);
    assert_eq!(fixture.rect(window), CENTRED);
}

#[test]
fn floating_windows_cascade() {
    let mut fixture = Fixture::floating();
    let windows = [fixture.open(), fixture.open(), fixture.open()];
    let corners = windows.map(|window| fixture.rect(window).origin());
    assert_eq!(corners, [Point::new(300, 250), Point::new(332, 282), Point::new(364, 314)]);
}

#[test]
fn the_cascade_reuses_the_place_of_a_closed_window() {
    let mut fixture = Fixture::floating();
    let first = fixture.open();
    fixture.open();
    fixture.close(first);
    let third = fixture.open();
    assert_eq!(fixture.rect(third), CENTRED);
}

#[test]
fn the_cascade_stays_on_the_display() {
    let mut fixture = Fixture::floating();
    for _ in 0..20 {
        let window = fixture.open();
        assert_eq!(fixture.rect(window).intersect(SCREEN.rect()).size(), OWN_SIZE);
    }
}

#[test]
fn a_maximized_window_moves_together_with_its_new_buffer() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.request(window, WindowRequest::Maximized(true));
    assert_eq!(fixture.rect(window), CENTRED);
    fixture.answer(window);
    assert_eq!(fixture.rect(window), SCREEN.rect());
}

#[test]
fn an_unmaximized_window_returns_to_its_size_and_place() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    let before = Rect::new(10, 20, 250, 150);
    fixture.commit(window, before.size());
    fixture.request(window, WindowRequest::Position(before.origin()));
    for maximized in [true, false] {
        fixture.request(window, WindowRequest::Maximized(maximized));
        fixture.answer(window);
    }
    assert_eq!(fixture.rect(window), before);
}

#[test]
fn switching_to_the_kiosk_maximizes_running_windows() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.set_kind(Kind::Kiosk);
    fixture.answer(window);
    assert_eq!(fixture.rect(window), SCREEN.rect());
}

#[test]
fn a_window_can_ask_for_another_display() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    fixture.request(window, WindowRequest::Stack(SECOND));
    assert_eq!(fixture.configure(window).size, Some(SECOND_SCREEN));
    assert_eq!(fixture.order(SECOND), [window]);
}

#[test]
fn a_window_moves_to_the_first_display_when_its_own_goes() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    fixture.request(window, WindowRequest::Stack(SECOND));
    fixture.set_screens(&[(FIRST, SCREEN)]);
    assert_eq!(fixture.order(FIRST), [window]);
}

#[test]
fn windows_keep_their_size_when_the_last_display_goes() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    fixture.set_screens(&[]);
    assert_eq!(fixture.configure(window).size, Some(SCREEN));
}

#[test]
fn a_floating_window_is_pushed_onto_a_display_that_shrinks() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.set_screens(&[(FIRST, Size::new(500, 400))]);
    assert_eq!(fixture.rect(window), Rect::at(Point::new(100, 100), OWN_SIZE));
}

#[test]
fn a_dialog_picks_its_own_size_in_a_kiosk() {
    let mut fixture = Fixture::kiosk();
    let parent = fixture.open();
    let dialog = fixture.open_dialog(parent);
    assert_eq!(fixture.configure(dialog).size, None);
}

#[test]
fn a_dialog_is_centred_over_its_parent() {
    let mut fixture = Fixture::floating();
    let parent = fixture.open();
    fixture.request(parent, WindowRequest::Position(Point::new(10, 20)));
    let dialog = fixture.open_dialog(parent);
    assert_eq!(fixture.rect(dialog), Rect::at(Point::new(110, 120), DIALOG_SIZE));
}

#[test]
fn a_dialog_follows_its_parent_to_another_display() {
    let mut fixture = Fixture::kiosk();
    let parent = fixture.open();
    let dialog = fixture.open_dialog(parent);
    fixture.request(parent, WindowRequest::Stack(SECOND));
    assert_eq!(fixture.order(SECOND), [parent, dialog]);
}

#[test]
fn the_dialog_of_a_closed_dialog_passes_to_its_parent() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    let outer = fixture.open_dialog(window);
    let inner = fixture.open_dialog(outer);
    fixture.close(outer);
    assert_eq!(fixture.shell.parent(inner), Some(window));
}

#[test]
fn a_parent_that_would_close_a_loop_is_ignored() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    let dialog = fixture.open_dialog(window);
    fixture.set_parent(window, dialog).unwrap();
    assert_eq!(fixture.shell.parent(window), None);
}
