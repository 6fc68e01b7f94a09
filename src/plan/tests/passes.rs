//! This scene gives these copies, fills and draws.

use super::*;
use crate::{
    geometry::{Affine, Point, RectF, Transform},
    scene::{CURSOR_Z, Shadow},
};

#[test]
fn an_empty_scene_is_filled_with_black() {
    assert_eq!(Fixture::new().steps(), [black_around(&[])]);
}

#[test]
fn an_opaque_window_is_copied() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    assert_eq!(fixture.steps(), [Step::Copy(window, WINDOW.into()), black_around(&[WINDOW])]);
    assert_eq!(fixture.plan().main.copies[0].offset, -WINDOW.origin());
}

#[test]
fn a_window_over_the_edge_is_clipped_to_the_display() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(Rect::new(-30, -20, 100, 80));
    let visible = Rect::new(0, 0, 70, 60);
    assert_eq!(fixture.steps(), [Step::Copy(window, visible.into()), black_around(&[visible])]);
    assert_eq!(fixture.plan().main.copies[0].offset, Point::new(30, 20));
}

#[test]
fn a_translucent_window_is_blended_over_an_opaque_one() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let front = fixture.add_translucent(WINDOW);
    assert_eq!(
        fixture.steps(),
        [Step::Copy(back, SCREEN.into()), Step::Draw(Paint::Layer(front), Blend::Over, WINDOW.into())]
    );
}

#[test]
fn a_translucent_window_is_copied_where_it_is_the_lowest_layer() {
    let mut fixture = Fixture::new();
    let back = fixture.add_translucent(WINDOW);
    let front = fixture.add_translucent(OVERLAPPING);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(back, WINDOW.into()),
            Step::Copy(front, minus(OVERLAPPING, &[WINDOW])),
            black_around(&[WINDOW, OVERLAPPING]),
            Step::Draw(Paint::Layer(front), Blend::Over, WINDOW.intersect(OVERLAPPING).into()),
        ]
    );
}

#[test]
fn the_opaque_region_of_a_translucent_window_is_copied() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let front = fixture.add_translucent(WINDOW);
    fixture.change(front, |change| change.opaque = Some(Rect::new(10, 10, 80, 60).into()));
    let opaque = WINDOW.grow(-10);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(back, minus(SCREEN, &[opaque])),
            Step::Copy(front, opaque.into()),
            Step::Draw(Paint::Layer(front), Blend::Over, minus(WINDOW, &[opaque])),
        ]
    );
}

#[test]
fn a_faded_opaque_window_is_blended_with_its_alpha() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let front = fixture.add_opaque(WINDOW);
    fixture.style(front, Style { alpha: Some(0.5), ..Style::NONE });
    assert_eq!(
        fixture.steps(),
        [Step::Copy(back, SCREEN.into()), Step::Draw(Paint::Layer(front), Blend::Over, WINDOW.into())]
    );
    assert_eq!(fixture.plan().main.draws[0].tint.unwrap().alpha, 0.5);
}

#[test]
fn an_opaque_color_is_a_fill() {
    let mut fixture = Fixture::new();
    fixture.add_color(WINDOW, RED);
    assert_eq!(fixture.steps(), [Step::Fill(RED, WINDOW.into()), black_around(&[WINDOW])]);
}

#[test]
fn a_translucent_color_is_blended() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let color = RED.faded(0.5);
    fixture.add_color(WINDOW, color);
    assert_eq!(
        fixture.steps(),
        [Step::Copy(back, SCREEN.into()), Step::Draw(Paint::Color(color), Blend::Over, WINDOW.into())]
    );
}

#[test]
fn the_occluded_part_of_a_window_is_not_copied() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(WINDOW);
    let front = fixture.add_opaque(OVERLAPPING);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(back, minus(WINDOW, &[OVERLAPPING])),
            Step::Copy(front, OVERLAPPING.into()),
            black_around(&[WINDOW, OVERLAPPING]),
        ]
    );
}

#[test]
fn a_fully_occluded_window_is_not_a_source() {
    let mut fixture = Fixture::new();
    fixture.add_opaque(WINDOW);
    let front = fixture.add_opaque(SCREEN);
    let sources: Vec<_> = fixture.plan().sources.iter().map(|source| source.layer).collect();
    assert_eq!(sources, [front]);
}

#[test]
fn a_hidden_window_is_not_painted() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { visible: Some(false), ..Style::NONE });
    assert_eq!(fixture.steps(), [black_around(&[])]);
}

#[test]
fn only_the_repainted_region_is_written() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    let plan = fixture.plan_of(OVERLAPPING.into());
    assert_eq!(
        steps(&plan, &plan.main),
        [
            Step::Copy(window, WINDOW.intersect(OVERLAPPING).into()),
            Step::Fill(Color::BLACK, minus(OVERLAPPING, &[WINDOW])),
        ]
    );
}

#[test]
fn a_cropped_window_is_still_copied() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { crop: Some(RectF::new(10.0, 10.0, 80.0, 60.0)), ..Style::NONE });
    let cropped = WINDOW.grow(-10);
    assert_eq!(fixture.steps(), [Step::Copy(window, cropped.into()), black_around(&[cropped])]);
}

#[test]
fn a_scaled_window_is_drawn_without_blending() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { matrix: Some(Affine::scale(2.0, 2.0)), ..Style::NONE });
    let scaled = Rect::new(50, 40, 200, 160);
    assert_eq!(
        fixture.steps(),
        [black_around(&[scaled]), Step::Draw(Paint::Layer(window), Blend::Replace, scaled.into())]
    );
    let to_buffer = fixture.plan().main.draws[0].draw_source.pixels().unwrap().to_buffer;
    assert_eq!(to_buffer.map(scaled), RectF::from(WINDOW.size().rect()));
}

#[test]
fn a_window_turned_by_a_right_angle_is_drawn_without_blending() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(OVERLAPPING);
    let clockwise = Affine::from_rows([0.0, -1.0, 0.0], [1.0, 0.0, 0.0]);
    fixture.style(window, Style { matrix: Some(clockwise), ..Style::NONE });
    let turned = Rect::new(20, 80, 80, 100);
    assert_eq!(
        fixture.steps(),
        [black_around(&[turned]), Step::Draw(Paint::Layer(window), Blend::Replace, turned.into())]
    );
}

#[test]
fn the_edges_of_a_slanted_window_are_clipped_and_blended() {
    let mut fixture = Fixture::new();
    fixture.add_opaque(SCREEN);
    let window = fixture.add_opaque(OVERLAPPING);
    let slant = Affine::from_rows([0.8, -0.6, 0.0], [0.6, 0.8, 0.0]);
    fixture.style(window, Style { matrix: Some(slant), ..Style::NONE });
    let middle_of_top_edge = Point::new(140, 110);
    let plan = fixture.plan();
    let edge = plan.main.draws.iter().find(|draw| draw.region.contains(middle_of_top_edge)).unwrap();
    assert_eq!(edge.blend, Blend::Over);
    assert!(edge.clip.is_some());
}

#[test]
fn a_rotated_display_draws_what_an_upright_one_copies() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(SCREEN);
    fixture.project(Projection::fitted(SCREEN, SCREEN.size(), Transform::Rotate90));
    let target = Rect::new(0, 0, 300, 400);
    assert_eq!(fixture.steps(), [Step::Draw(Paint::Layer(window), Blend::Replace, target.into())]);
}

#[test]
fn only_the_corners_of_a_rounded_window_are_drawn() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { corner_radius: Some(10.0), ..Style::NONE });
    let corners = [(50, 40), (140, 40), (50, 110), (140, 110)].map(|(x, y)| Rect::new(x, y, 10, 10));
    let inside = minus(WINDOW, &corners);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(back, Region::from(SCREEN).subtract(&inside)),
            Step::Copy(window, inside),
            Step::Draw(Paint::Layer(window), Blend::Over, union(&corners)),
        ]
    );
    assert!(fixture.plan().main.draws[0].clip.is_some());
}

#[test]
fn a_shadow_is_drawn_around_its_window_and_not_behind_it() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let window = fixture.add_translucent(WINDOW);
    let shadow = Shadow { radius: 8.0, offset: (0.0, 4.0), color: Color::BLACK };
    fixture.style(window, Style { shadow: Some(shadow), ..Style::NONE });
    let reach = WINDOW.translate(Point::new(0, 4)).grow(9);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(back, SCREEN.into()),
            Step::Draw(Paint::Shadow, Blend::Over, minus(reach, &[WINDOW])),
            Step::Draw(Paint::Layer(window), Blend::Over, WINDOW.into()),
        ]
    );
}

#[test]
fn a_secure_layer_is_black_on_an_insecure_target() {
    let mut fixture = Fixture::new();
    let back = fixture.add_opaque(SCREEN);
    let window = fixture.add_translucent(WINDOW);
    fixture.style(window, Style { secure: Some(true), ..Style::NONE });
    assert_eq!(
        fixture.steps(),
        [Step::Copy(back, minus(SCREEN, &[WINDOW])), Step::Fill(Color::BLACK, WINDOW.into())]
    );
}

#[test]
fn a_secure_layer_shows_on_a_secure_target() {
    let mut fixture = Fixture::new();
    fixture.show_secure_layers();
    let window = fixture.add_opaque(WINDOW);
    fixture.style(window, Style { secure: Some(true), ..Style::NONE });
    assert_eq!(fixture.steps(), [Step::Copy(window, WINDOW.into()), black_around(&[WINDOW])]);
}

#[test]
fn a_mirror_copies_from_the_same_source_as_its_original() {
    let mut fixture = Fixture::new();
    let window = fixture.add_opaque(WINDOW);
    let mirror = Rect::at(Point::new(250, 150), WINDOW.size());
    fixture.add(Content::MirrorOfLayer(window), mirror);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(window, WINDOW.into()),
            Step::Copy(window, mirror.into()),
            black_around(&[WINDOW, mirror])
        ]
    );
    assert_eq!(fixture.plan().sources.len(), 1);
}

#[test]
fn a_mirror_of_another_stack_shows_its_part_over_black() {
    let mut fixture = Fixture::new();
    let other = StackId(1);
    let window = fixture.add_opaque(WINDOW);
    fixture.change(window, |change| change.parent = Some(Parent::Stack(other)));
    let mirror = OVERLAPPING.size().rect();
    fixture.add(Content::MirrorOfStack(other, OVERLAPPING), mirror);
    let shown = Rect::new(0, 0, 50, 40);
    assert_eq!(
        fixture.steps(),
        [
            Step::Copy(window, shown.into()),
            Step::Fill(Color::BLACK, minus(mirror, &[shown])),
            black_around(&[mirror]),
        ]
    );
}

#[test]
fn a_target_without_a_cursor_leaves_it_out() {
    let mut fixture = Fixture::new();
    fixture.hide_cursor();
    let cursor = fixture.add_translucent(WINDOW);
    fixture.change(cursor, |change| change.z = Some(CURSOR_Z));
    assert_eq!(fixture.steps(), [black_around(&[])]);
}
