//! What an update reports, and which buffers a plan names.

use super::*;
use crate::geometry::Point;

#[test]
fn a_change_on_the_other_tile_of_a_wall_is_no_change() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(Rect::new(0, 0, 800, 300));
    fixture.present();
    fixture.redraw(window, Rect::new(400, 0, 400, 300));
    assert!(!fixture.update().changed);
}

#[test]
fn a_new_buffer_on_an_occluded_layer_is_no_change() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.add_opaque(SCREEN);
    fixture.present();
    fixture.redraw(window, SCREEN);
    assert!(!fixture.update().changed);
}

#[test]
fn covering_a_layer_reports_it_and_its_parent() {
    let mut fixture = Fixture::new();
    let parent = fixture.add(Content::Container, SCREEN);
    let child = fixture.add_opaque(WINDOW);
    fixture.change(child, |change| change.parent = Some(Parent::Layer(parent)));
    let cover = fixture.add_opaque(OVERLAPPING);
    fixture.present();
    fixture.change(cover, |change| change.position = Some(WINDOW.origin()));
    assert_eq!(fixture.update().visibility, [parent, child]);
}

#[test]
fn a_plan_names_only_the_buffers_that_it_reads() {
    let mut fixture = Fixture::new();
    fixture.add_opaque(WINDOW);
    let repainted = fixture.add_opaque(APART);
    let sources: Vec<_> = fixture.plan_of(APART.into()).sources.iter().map(|source| source.layer).collect();
    assert_eq!(sources, [repainted]);
}

#[test]
fn the_token_of_a_buffer_lives_until_its_layer_is_hidden() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    let token = fixture.plan().sources[0].visible.clone();
    fixture.change(window, |change| change.position = Some(Point::new(1, 1)));
    fixture.update();
    assert_eq!(token.strong_count(), 1);
    fixture.add_opaque(SCREEN);
    fixture.update();
    assert_eq!(token.strong_count(), 0);
}

#[test]
fn a_layer_that_is_nested_too_deeply_is_not_shown() {
    let mut fixture = Fixture::new();
    let mut layers = vec![fixture.add_translucent(WINDOW)];
    for depth in 0..crate::scene::MAX_DEPTH {
        let child = fixture.add_translucent(Rect::new(0, 0, 4, 4));
        fixture.change(child, |change| change.parent = Some(Parent::Layer(layers[depth])));
        layers.push(child);
        fixture.update();
    }
    let [.., deepest_shown, too_deep] = layers[..] else { unreachable!() };
    assert!(fixture.snapshot.shows(deepest_shown) && !fixture.snapshot.shows(too_deep));
    assert_eq!(fixture.scene.hit(STACK, (51.0, 41.0)), Some(deepest_shown));
}
