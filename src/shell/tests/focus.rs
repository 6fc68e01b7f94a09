//! Keyboard focus, stacking order and minimizing.

use super::*;

#[test]
fn a_new_window_is_in_front_and_has_focus() {
    let mut fixture = Fixture::floating();
    let late = fixture.add_window();
    let early = fixture.open();
    assert_eq!(fixture.focus(), Some(early));
    fixture.answer(late);
    assert_eq!(fixture.focus(), Some(late));
    assert_eq!(fixture.order(FIRST), [early, late]);
}

#[test]
fn only_the_window_with_focus_is_told_so() {
    let mut fixture = Fixture::floating();
    let windows = [fixture.open(), fixture.open()];
    assert_eq!(windows.map(|window| fixture.configure(window).focused), [false, true]);
}

#[test]
fn a_kiosk_window_draws_its_first_frame_as_focused() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.add_window();
    assert!(fixture.configure(window).focused);
}

#[test]
fn focus_returns_to_the_window_used_last() {
    let mut fixture = Fixture::kiosk();
    let used_last = fixture.open();
    fixture.open();
    fixture.press(used_last);
    let newest = fixture.open();
    fixture.close(newest);
    assert_eq!(fixture.focus(), Some(used_last));
}

#[test]
fn an_unmapped_window_loses_focus() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    fixture.unmap(window);
    assert_eq!(fixture.focus(), None);
}

#[test]
fn a_press_focuses_and_raises_a_floating_window() {
    let mut fixture = Fixture::floating();
    let first = fixture.open();
    let second = fixture.open();
    fixture.press(first);
    assert_eq!(fixture.focus(), Some(first));
    assert_eq!(fixture.order(FIRST), [second, first]);
}

#[test]
fn a_press_focuses_a_kiosk_window_without_raising_it() {
    let mut fixture = Fixture::kiosk();
    let first = fixture.open();
    let second = fixture.open();
    fixture.press(first);
    assert_eq!(fixture.focus(), Some(first));
    assert_eq!(fixture.order(FIRST), [first, second]);
}

#[test]
fn a_dialog_and_its_parent_are_raised_together() {
    let mut fixture = Fixture::floating();
    let parent = fixture.open();
    let dialog = fixture.open_dialog(parent);
    let other = fixture.open();
    for pressed in [parent, dialog] {
        fixture.press(other);
        fixture.press(pressed);
        assert_eq!(fixture.order(FIRST), [other, parent, dialog]);
    }
}

#[test]
fn activating_a_window_gives_focus_to_its_dialog() {
    let mut fixture = Fixture::floating();
    let parent = fixture.open();
    let dialog = fixture.open_dialog(parent);
    fixture.open();
    fixture.request(parent, WindowRequest::Focus);
    assert_eq!(fixture.focus(), Some(dialog));
}

#[test]
fn a_hidden_window_has_no_focus_until_it_is_shown_again() {
    let mut fixture = Fixture::kiosk();
    let other = fixture.open();
    let window = fixture.open();
    fixture.style(window, Style { visible: Some(false), ..Style::NONE });
    assert_eq!(fixture.focus(), Some(other));
    fixture.press(other);
    fixture.style(window, Style::NONE);
    assert_eq!(fixture.focus(), Some(window));
}

#[test]
fn a_minimized_window_leaves_the_display_with_its_dialog() {
    let mut fixture = Fixture::floating();
    let other = fixture.open();
    let window = fixture.open();
    fixture.open_dialog(window);
    fixture.request(window, WindowRequest::Minimized(true));
    assert_eq!(fixture.order(FIRST), [other]);
    assert_eq!(fixture.focus(), Some(other));
}

#[test]
fn activating_a_dialog_restores_its_minimized_parent() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    let dialog = fixture.open_dialog(window);
    fixture.request(window, WindowRequest::Minimized(true));
    fixture.request(dialog, WindowRequest::Focus);
    assert_eq!(fixture.order(FIRST), [window, dialog]);
}

#[test]
fn minimized_windows_are_restored_when_the_task_bar_goes() {
    let mut fixture = Fixture::floating();
    let windows = [fixture.open(), fixture.open()];
    for window in windows {
        fixture.request(window, WindowRequest::Minimized(true));
    }
    fixture.update(|shell, _| shell.set_has_task_bar(false));
    assert_eq!(fixture.order(FIRST), windows);
}

#[test]
fn a_window_cannot_minimize_itself_without_a_task_bar() {
    let mut fixture = Fixture::floating();
    fixture.update(|shell, _| shell.set_has_task_bar(false));
    let window = fixture.open();
    fixture.request(window, WindowRequest::Minimized(true));
    assert_eq!(fixture.order(FIRST), [window]);
}
