//! Which layers go on hardware planes.

use super::*;
use crate::{
    geometry::{Affine, RectF},
    plan::PlaneRole,
    scene::CURSOR_Z,
};

#[test]
fn a_fullscreen_window_takes_the_primary_plane() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(SCREEN);
    assert_eq!(fixture.planes(|_| true).role_of(window), Some(PlaneRole::Primary));
}

#[test]
fn a_window_refused_as_primary_is_offered_as_an_overlay() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(SCREEN);
    let planes = fixture.planes(|candidate| candidate.role != PlaneRole::Primary);
    assert_eq!(planes.role_of(window), Some(PlaneRole::Overlay));
}

#[test]
fn layers_are_offered_from_front_to_back() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let window = fixture.add_opaque(WINDOW);
    let cursor = fixture.add_translucent(APART);
    fixture.change(cursor, |change| change.z = Some(CURSOR_Z));
    let mut offers = Vec::new();
    fixture.planes(|candidate| {
        offers.push((candidate.layer, candidate.role));
        true
    });
    assert_eq!(
        offers,
        [(cursor, PlaneRole::Cursor), (window, PlaneRole::Overlay), (back, PlaneRole::Primary)]
    );
}

#[test]
fn a_scaled_window_is_offered_with_its_source_and_destination() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { matrix: Some(Affine::scale(2.0, 2.0)), ..Style::NONE });
    let mut offers = Vec::new();
    fixture.planes(|candidate| {
        offers.push((candidate.source, candidate.destination));
        true
    });
    assert_eq!(offers, [(RectF::from(WINDOW.size().rect()), Rect::new(50, 40, 200, 160))]);
}

#[test]
fn a_window_behind_a_composed_one_gets_no_plane() {
    let mut fixture = Fixture::new();
    fixture.add_opaque(WINDOW);
    let front = fixture.add_opaque(OVERLAPPING);
    assert_eq!(fixture.planes(|candidate| candidate.layer != front), &Planes::default());
}

#[test]
fn a_window_beside_a_composed_one_gets_a_plane() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.add_color(APART, RED);
    assert_eq!(fixture.planes(|_| true).role_of(window), Some(PlaneRole::Overlay));
}

#[test]
fn a_window_that_a_blur_reads_gets_no_plane() {
    let mut fixture = Fixture::new();
    fixture.add_opaque(WINDOW);
    fixture.add_blur(Rect::new(WINDOW.right + 4, WINDOW.top, 50, 50), 8.0);
    assert_eq!(fixture.planes(|_| true), &Planes::default());
}

#[test]
fn a_window_that_needs_a_shader_gets_no_plane() {
    let styles = [
        Style { alpha: Some(0.5), ..Style::NONE },
        Style { corner_radius: Some(8.0), ..Style::NONE },
        Style { matrix: Some(Affine::from_rows([0.0, -1.0, 0.0], [1.0, 0.0, 0.0])), ..Style::NONE },
    ];
    for style in styles {
        let mut fixture = Fixture::new();
        let window = fixture.add_opaque(OVERLAPPING);
        fixture.style(window, style.clone());
        assert_eq!(fixture.planes(|_| true), &Planes::default(), "{style:?}");
    }
}

#[test]
fn a_window_on_a_plane_is_composed_only_in_its_mirror() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    let mirror = Rect::new(250, 150, 100, 80);
    fixture.add(Content::MirrorOfLayer(window), mirror);
    fixture.planes(|_| true);
    assert_eq!(fixture.steps(), [Step::Copy(window, mirror.into()), black_around(&[mirror])]);
}

#[test]
fn a_layer_that_moves_on_its_plane_leaves_the_composed_picture_alone() {
    let mut fixture = Fixture::new();
    fixture.add_color(SCREEN, RED);
    let window = fixture.add_opaque(WINDOW);
    fixture.planes(|_| true);
    fixture.present();
    fixture.change(window, |change| change.position = Some(APART.origin()));
    assert!(fixture.update().changed);
    fixture.planes(|_| true);
    assert_eq!(fixture.damage(), Region::default());
}

#[test]
fn a_layer_that_loses_its_plane_is_composed_where_it_now_lies() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.planes(|_| true);
    fixture.present();
    fixture.change(window, |change| change.position = Some(OVERLAPPING.origin()));
    fixture.planes(|_| false);
    assert_eq!(fixture.damage(), OVERLAPPING.into());
}
