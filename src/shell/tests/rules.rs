//! Rules and scripted styles, and what the shell makes of them.

use super::*;

const PINNED_SIZE: Size = Size { width: 640, height: 480 };

fn rule(app_id: &str, style: Style) -> Rule {
    Rule { app_id: Some(app_id.into()), title: None, style }
}

fn sized(size: Size) -> Style {
    Style { size: Some(size), ..Style::NONE }
}

#[test]
fn a_window_is_named_after_its_app_id() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open_named("foot", "Terminal");
    assert_eq!(fixture.layer(window).name, "foot");
}

#[test]
fn a_rule_sizes_only_the_windows_that_it_matches() {
    let mut fixture = Fixture::kiosk();
    fixture.set_rules(vec![rule("fo*", sized(PINNED_SIZE))]);
    let matching = fixture.open_named("foot", "");
    let other = fixture.open_named("mpv", "");
    assert_eq!(fixture.rect(matching), Rect::at(Point::new(180, 160), PINNED_SIZE));
    assert_eq!(fixture.rect(other), SCREEN.rect());
}

#[test]
fn the_last_matching_rule_wins_for_each_property() {
    let mut fixture = Fixture::kiosk();
    let general = Style { alpha: Some(0.5), ..sized(OWN_SIZE) };
    fixture.set_rules(vec![rule("*", general), rule("foot", sized(PINNED_SIZE))]);
    let window = fixture.open_named("foot", "");
    assert_eq!(*fixture.layer(window).style(), Style { alpha: Some(0.5), ..sized(PINNED_SIZE) });
}

#[test]
fn rules_are_matched_again_when_the_title_changes() {
    let mut fixture = Fixture::kiosk();
    fixture.set_rules(vec![Rule { title: Some("Settings".into()), ..rule("foot", sized(PINNED_SIZE)) }]);
    let window = fixture.open_named("foot", "Terminal");
    assert_eq!(fixture.configure(window).size, Some(SCREEN));
    fixture.set_names(window, "foot", "Settings");
    assert_eq!(fixture.configure(window).size, Some(PINNED_SIZE));
}

#[test]
fn new_rules_replace_the_old_on_running_windows() {
    let mut fixture = Fixture::kiosk();
    fixture.set_rules(vec![rule("foot", Style { alpha: Some(0.5), ..Style::NONE })]);
    let window = fixture.open_named("foot", "");
    fixture.set_rules(vec![rule("foot", sized(PINNED_SIZE))]);
    assert_eq!(*fixture.layer(window).style(), sized(PINNED_SIZE));
}

#[test]
fn a_rule_sends_a_window_and_its_dialog_to_another_display() {
    let mut fixture = Fixture::kiosk();
    fixture.set_rules(vec![rule("foot", Style { parent: Some(Parent::Stack(SECOND)), ..Style::NONE })]);
    let window = fixture.open_named("foot", "");
    let dialog = fixture.open_dialog(window);
    assert_eq!(fixture.rect(window), SECOND_SCREEN.rect());
    assert_eq!(fixture.order(SECOND), [window, dialog]);
}

#[test]
fn a_transaction_outranks_a_rule() {
    let mut fixture = Fixture::kiosk();
    fixture.set_rules(vec![rule("foot", sized(OWN_SIZE))]);
    let window = fixture.open_named("foot", "");
    fixture.style(window, sized(PINNED_SIZE));
    assert_eq!(fixture.configure(window).size, Some(PINNED_SIZE));
}

#[test]
fn a_scripted_size_outranks_fullscreen() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.style(window, sized(PINNED_SIZE));
    fixture.request(window, WindowRequest::Fullscreen(true));
    assert_eq!(fixture.configure(window).size, Some(PINNED_SIZE));
}

#[test]
fn a_window_returns_to_its_place_when_a_scripted_position_is_unset() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.style(window, Style { position: Some((10.0, 20.0)), ..Style::NONE });
    assert_eq!(fixture.rect(window).origin(), Point::new(10, 20));
    fixture.style(window, Style::NONE);
    assert_eq!(fixture.rect(window), CENTRED);
}

#[test]
fn a_surface_keeps_its_style_when_it_becomes_a_window_again() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    fixture.style(window, sized(DIALOG_SIZE));
    fixture.update(|shell, _| shell.remove_window(window));
    fixture.update(|shell, _| shell.add_window(window));
    assert_eq!(fixture.configure(window).size, Some(DIALOG_SIZE));
}
