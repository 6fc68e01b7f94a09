//! A buffer of round(size × scale) pixels reaches the display pixel for pixel.

use super::*;
use crate::{
    buffer::Mapping,
    geometry::{Point, Transform},
    plan::Lookup,
};

const MODES: [(i32, i32); 4] = [(1280, 720), (1366, 768), (1920, 1080), (2560, 1440)];

/// A display at a scale of so many 120ths, which is the unit of wp_fractional_scale.
struct Display {
    fixture: Fixture,
    scale: i32,
}

impl Display {
    fn new((width, height): (i32, i32), scale: i32, transform: Transform) -> Self {
        let mut fixture = Fixture::new();
        fixture.project(Projection::scaled(Size::new(width, height), f64::from(scale) / 120.0, transform));
        Self { fixture, scale }
    }

    fn projection(&self) -> Projection {
        self.fixture.render_area.projection
    }

    /// Halves are rounded away from zero.
    fn pixels(&self, units: i32) -> i32 {
        (units.abs() * self.scale + 60) / 120 * units.signum()
    }

    fn pixel_rect(&self, rect: Rect) -> Rect {
        let Size { width, height } = rect.size();
        Rect::new(self.pixels(rect.left), self.pixels(rect.top), self.pixels(width), self.pixels(height))
    }

    /// The buffer has alpha, and all of the surface is declared opaque.
    fn add_surface(&mut self, rect: Rect) -> LayerId {
        let layer = self.fixture.add(Content::Surface, rect);
        let buffer = buffer(self.pixel_rect(rect).size(), PixelFormat::Argb8888);
        let mut transaction = Transaction::default();
        let change = transaction.change(layer);
        change.buffer = Some(Some(buffer));
        change.mapping = Some(Mapping { stretch: Some(rect.size()), ..Mapping::default() });
        change.opaque = Some(rect.size().rect().into());
        self.fixture.scene.apply(transaction);
        layer
    }

    /// Checks that the layer is opaque and unfiltered, and returns its pixels on the upright display.
    fn exact_pixels(&mut self, layer: LayerId) -> Region {
        let projection = self.projection();
        let plan = self.fixture.plan();
        let source = plan.sources.iter().position(|source| source.layer == layer).unwrap();
        let mut rects = Vec::new();
        for copy in plan.main.copies.iter().filter(|copy| copy.source == source) {
            rects.extend(copy.region.rects());
        }
        for draw in &plan.main.draws {
            let pixels = draw.draw_source.pixels().unwrap();
            if pixels.origin == Origin::Source(source) {
                assert_ne!(projection.transform, Transform::Normal, "it is not copied: {projection:?}");
                assert!(pixels.lookup == Lookup::Interpolated, "it is filtered: {projection:?}");
                assert_eq!(draw.blend, Blend::Replace, "{projection:?}");
                rects.extend(draw.region.rects());
            }
        }
        let to_upright = projection.transform.matrix(projection.upright).inverse();
        rects.into_iter().map(|rect| to_upright.map(rect).nearest()).collect()
    }
}

/// Every scale from 0.5 to 3, with the modes and transforms in turn.
fn displays() -> impl Iterator<Item = Display> {
    let turns = (60..=360).flat_map(|scale| [(scale, scale), (scale, scale / 8 + 3), (scale, 0)]);
    turns.map(|(scale, turn)| {
        Display::new(MODES[(scale + scale / 4) as usize % 4], scale, Transform::ALL[turn as usize % 8])
    })
}

#[test]
fn a_window_is_exact_at_any_size_and_position() {
    for mut display in displays() {
        display.fixture.add_color(Rect::new(0, 0, 9000, 9000), RED);
        for step in 0..6 {
            let rect = Rect::new(step * 50 - 3 + step, 7 * step + 1, 21 + step, 30 + 3 * step);
            let window = display.add_surface(rect);
            let expected = display.pixel_rect(rect).intersect(display.projection().upright.rect());
            assert_eq!(display.exact_pixels(window), expected.into(), "{:?}", display.projection());
        }
    }
}

#[test]
fn a_maximized_window_is_exact_to_its_last_pixel() {
    for mut display in displays() {
        let Projection { source, upright, .. } = display.projection();
        let window = display.add_surface(source);
        let expected = display.pixel_rect(source).intersect(upright.rect());
        assert_eq!(display.exact_pixels(window), expected.into(), "{:?}", display.projection());
    }
}

#[test]
fn a_maximized_window_fills_a_mode_that_its_scale_does_not_divide() {
    let mut display = Display::new((2560, 1440), 180, Transform::Normal);
    let window = display.add_surface(display.projection().source);
    assert_eq!(display.exact_pixels(window), Rect::new(0, 0, 2560, 1440).into());
}

#[test]
fn a_window_with_a_client_side_shadow_is_exact() {
    for mut display in displays() {
        let rect = Rect::new(33, 21, 101, 75);
        let window = display.add_surface(rect);
        display.fixture.change(window, |change| change.anchor = Some(Point::new(13, 9)));
        let expected = display.pixel_rect(rect.translate(Point::new(-13, -9)));
        assert_eq!(display.exact_pixels(window), expected.into(), "{:?}", display.projection());
    }
}

#[test]
fn subsurfaces_touch_the_edges_of_their_window_wherever_it_is() {
    for mut display in displays() {
        let window = display.add_surface(Rect::new(0, 0, 51, 30));
        let borders = [Rect::new(-10, 0, 10, 30), Rect::new(51, 0, 10, 30)].map(|rect| {
            let border = display.add_surface(rect);
            display.fixture.change(border, |change| change.parent = Some(Parent::Layer(window)));
            border
        });
        for x in 20..24 {
            display.fixture.change(window, |change| change.position = Some(Point::new(x, x)));
            let rects: Region = [window, borders[0], borders[1]]
                .iter()
                .fold(Region::default(), |all, &layer| all.union(&display.exact_pixels(layer)));
            assert_eq!(rects.rect_count(), 1, "{:?}", display.projection());
        }
    }
}

#[test]
fn a_screenshot_of_a_region_matches_the_display() {
    for mut display in displays() {
        let rect = Rect::new(33, 21, 101, 75);
        let window = display.add_surface(rect);
        let region = Rect::new(7, 5, 600, 400);
        let whole = display.projection();
        display.fixture.project(Projection {
            upright: region.size(),
            frame: whole.frame.translate(-region.origin()),
            transform: Transform::Normal,
            ..whole
        });
        let expected = display.pixel_rect(rect).translate(-region.origin());
        assert_eq!(display.exact_pixels(window), expected.into(), "{whole:?}");
    }
}

#[test]
fn input_lands_on_the_window_that_the_pixel_shows() {
    for mut display in displays() {
        let rect = Rect::new(33, 21, 101, 75);
        let window = display.add_surface(rect);
        let to_stack = Projection { transform: Transform::Normal, ..display.projection() };
        let to_stack = to_stack.stack_to_target().inverse();
        // The origin and the size are each rounded by up to half a pixel.
        for (margin, expected) in [(-1, Some(window)), (2, None)] {
            let Rect { left, top, right, bottom } = display.pixel_rect(rect).grow(margin);
            for (x, y) in [(left, top), (right - 1, bottom - 1)] {
                let at = to_stack.apply(f64::from(x) + 0.5, f64::from(y) + 0.5);
                assert_eq!(display.fixture.scene.hit(STACK, at), expected);
            }
        }
    }
}

#[test]
fn a_scale_between_120ths_is_the_one_that_clients_are_told() {
    let mut display = Display::new((1920, 1080), 160, Transform::Normal);
    display.fixture.project(Projection::scaled(Size::new(1920, 1080), 1.33, Transform::Normal));
    let window = display.add_surface(display.projection().source);
    assert_eq!(display.exact_pixels(window), Rect::new(0, 0, 1920, 1080).into());
}
