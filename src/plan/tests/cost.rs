//! A frame's cost follows the change, and not the scene. These count work, and time nothing.

use super::*;
use crate::{
    geometry::Point,
    scene::{CURSOR_Z, Work},
};

const SMALL: Rect = Rect { left: 0, top: 0, right: 20, bottom: 20 };

/// A window behind 2,000 small opaque layers, which leave its top rows free. There is a mirror, a blur and
/// a relative layer among them.
fn crowded() -> (Fixture, LayerId) {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(SCREEN);
    let crowd: Vec<_> = (0..2000)
        .map(|index| fixture.add_color(Rect::new(index % 100 * 4, 100 + index / 100 * 4, 2, 2), RED))
        .collect();
    fixture.add(Content::MirrorOfLayer(crowd[0]), APART);
    fixture.add_blur(Rect::new(100, 150, 50, 50), 4.0);
    fixture.style(crowd[1], Style { relative_to: Some(crowd[2]), ..Style::NONE });
    (fixture, window)
}

/// The layers walked and the items visited by `change` and by the frame that follows it.
fn cost_of(fixture: &mut Fixture, change: impl FnOnce(&mut Fixture)) -> (usize, usize) {
    fixture.present();
    fixture.scene.hit(STACK, (0.0, 0.0));
    Work::LayerWalked.take();
    Work::ItemVisited.take();
    change(fixture);
    fixture.planes(|_| false);
    let damage = fixture.damage();
    fixture.plan_of(damage);
    (Work::LayerWalked.take(), Work::ItemVisited.take())
}

#[test]
fn a_new_buffer_walks_no_layer() {
    let (mut fixture, window) = crowded();
    assert_eq!(cost_of(&mut fixture, |fixture| fixture.redraw(window, SMALL)), (0, 2));
}

#[test]
fn a_cursor_motion_walks_only_the_cursor() {
    let (mut fixture, _) = crowded();
    let cursor = fixture.add_translucent(Rect::new(300, 120, 8, 8));
    fixture.change(cursor, |change| change.z = Some(CURSOR_Z));
    let (walked, visited) = cost_of(&mut fixture, |fixture| {
        fixture.change(cursor, |change| change.position = Some(Point::new(303, 122)));
        fixture.scene.hit(STACK, (303.0, 122.0));
    });
    assert_eq!(walked, 2, "once for the snapshot, and once for the hit test");
    assert!(visited < 60, "{visited}");
}

#[test]
fn moving_a_window_that_is_found_by_name_walks_only_that_window() {
    let (mut fixture, _) = crowded();
    let window = fixture.add_opaque(SMALL);
    fixture.change(window, |change| change.name = Some("moved".into()));
    let (walked, visited) = cost_of(&mut fixture, |fixture| {
        let found = fixture.scene.layers_named("moved")[0];
        fixture.change(found, |change| change.position = Some(Point::new(5, 5)));
    });
    assert_eq!((walked, visited), (1, 6));
}

#[test]
fn opening_restacking_reparenting_and_closing_walk_only_that_window() {
    let (mut fixture, parent) = crowded();
    let mut window = parent;
    assert_eq!(cost_of(&mut fixture, |fixture| window = fixture.add_opaque(SMALL)).0, 1);
    let edits: [&dyn Fn(&mut LayerChange); 3] =
        [&|change| change.z = Some(-1), &|change| change.parent = Some(Parent::Layer(parent)), &|change| {
            change.remove = true
        }];
    for edit in edits {
        let (walked, visited) = cost_of(&mut fixture, |fixture| fixture.change(window, edit));
        assert!(walked <= 1 && visited <= 6, "{walked} and {visited}");
    }
}

#[test]
fn a_change_on_another_stack_costs_nothing() {
    let (mut fixture, _) = crowded();
    let other = fixture.add_opaque(SMALL);
    fixture.change(other, |change| change.parent = Some(Parent::Stack(StackId(1))));
    let moved =
        |fixture: &mut Fixture| fixture.change(other, |change| change.position = Some(APART.origin()));
    assert_eq!(cost_of(&mut fixture, moved), (0, 0));
}

#[test]
fn the_journal_forgets_old_changes() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(SMALL);
    for x in 0..1000 {
        fixture.change(window, |change| change.position = Some(Point::new(x, 0)));
    }
    assert!(fixture.scene.changes_since(0).is_none());
}
