//! Interactive moves and resizes.

use super::*;
use crate::shell::SizeLimits;

const GRAB: Point = Point { x: 500, y: 260 };
const TOP_LEFT: Sides<bool> = Sides { left: true, top: true, right: false, bottom: false };
const RIGHT: Sides<bool> = Sides { left: false, top: false, right: true, bottom: false };

/// A floating window at [`CENTRED`], grabbed at [`GRAB`].
fn grabbed_window(edges: Option<Sides<bool>>) -> (Fixture, LayerId) {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    assert!(fixture.begin_drag(window, edges, GRAB));
    (fixture, window)
}

#[test]
fn a_moved_window_follows_the_pointer_until_the_drag_ends() {
    let (mut fixture, window) = grabbed_window(None);
    let offset = Point::new(40, -30);
    fixture.drag_to(FIRST, GRAB + offset);
    fixture.end_drag();
    fixture.drag_to(FIRST, GRAB);
    assert_eq!(fixture.rect(window), CENTRED.translate(offset));
}

#[test]
fn a_title_bar_cannot_be_moved_under_a_bar() {
    let (mut fixture, window) = grabbed_window(None);
    fixture.open_layer_surface(top_bar(30));
    fixture.drag_to(FIRST, Point::new(GRAB.x, 0));
    assert_eq!(fixture.rect(window).top, 30);
}

#[test]
fn a_window_can_be_moved_to_another_display() {
    let (mut fixture, window) = grabbed_window(None);
    fixture.drag_to(SECOND, GRAB);
    assert_eq!(fixture.order(SECOND), [window]);
}

#[test]
fn a_maximized_window_comes_loose_only_when_it_is_pulled() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.request(window, WindowRequest::Maximized(true));
    fixture.answer(window);
    fixture.begin_drag(window, None, Point::new(500, 10));
    fixture.drag_to(FIRST, Point::new(503, 13));
    assert!(fixture.configure(window).maximized);
    fixture.drag_to(FIRST, Point::new(500, 110));
    fixture.answer(window);
    assert_eq!(fixture.rect(window), Rect::at(Point::new(300, 100), OWN_SIZE));
}

#[test]
fn a_resize_asks_for_the_dragged_size() {
    let (mut fixture, window) = grabbed_window(Some(RIGHT));
    fixture.drag_to(FIRST, GRAB + Point::new(50, 70));
    let configure = fixture.configure(window);
    assert_eq!(configure.size, Some(Size::new(450, 300)));
    assert!(configure.resizing);
}

#[test]
fn the_far_edges_stand_still_whatever_size_the_program_draws() {
    let (mut fixture, window) = grabbed_window(Some(TOP_LEFT));
    fixture.drag_to(FIRST, GRAB - Point::new(50, 50));
    assert_eq!(fixture.rect(window), CENTRED);
    fixture.commit(window, Size::new(440, 320));
    assert_eq!(fixture.rect(window), Rect::from_edges(260, 230, CENTRED.right, CENTRED.bottom));
}

#[test]
fn a_resize_keeps_to_the_size_limits_of_the_program() {
    let (mut fixture, window) = grabbed_window(Some(TOP_LEFT));
    let limits = SizeLimits { min: Size::new(350, 0), max: Size::new(0, 320) };
    fixture.update(|shell, _| shell.set_size_limits(window, limits));
    fixture.drag_to(FIRST, GRAB + Point::new(200, -200));
    assert_eq!(fixture.configure(window).size, Some(Size::new(350, 320)));
}

#[test]
fn the_program_picks_its_size_again_after_a_resize() {
    let (mut fixture, window) = grabbed_window(Some(RIGHT));
    fixture.drag_to(FIRST, GRAB + Point::new(50, 0));
    fixture.end_drag();
    fixture.answer(window);
    let configure = fixture.configure(window);
    assert_eq!(configure.size, None);
    assert!(!configure.resizing);
}

#[test]
fn a_kiosk_window_cannot_be_dragged() {
    let mut fixture = Fixture::kiosk();
    let window = fixture.open();
    assert!(!fixture.begin_drag(window, None, GRAB));
}

#[test]
fn a_window_with_a_scripted_position_cannot_be_moved() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.style(window, Style { position: Some((0.0, 0.0)), ..Style::NONE });
    assert!(!fixture.begin_drag(window, None, GRAB));
}

#[test]
fn a_window_with_a_scripted_size_cannot_be_resized() {
    let mut fixture = Fixture::floating();
    let window = fixture.open();
    fixture.style(window, Style { size: Some(OWN_SIZE), ..Style::NONE });
    assert!(!fixture.begin_drag(window, Some(RIGHT), GRAB));
}

#[test]
fn only_one_window_is_dragged_at_a_time() {
    let (mut fixture, _) = grabbed_window(None);
    let other = fixture.open();
    assert!(!fixture.begin_drag(other, None, GRAB));
}
