//! The compute shaders, and buffers that are found to be opaque or empty in places.

use std::cell::RefCell;

use proptest::{collection::vec, prelude::*, sample::select};

use super::{
    Bench, check,
    properties::{Edit, edited},
    reference::{EMPTY, OPAQUE, STACK, Sprite, compose, id, scene_of},
};
use crate::{
    buffer::Buffer,
    buffer::PixelFormat::{Argb8888, Xrgb8888},
    color::Color,
    compose::vulkan::compute::Access,
    compose::{Composer, vulkan::renderer::LLVMPIPE},
    geometry::Point,
    geometry::{Rect, Size, Transform},
    plan::{Draw, Lookup, Plan, Projection, RenderArea, Snapshot, Subject, View},
    scene::{Content, Transaction},
    scene::{Parent, Restyle, Scene},
    support::picture::Picture,
};

fn render_area(screen: Size) -> RenderArea {
    RenderArea::new(Subject::Stack(STACK), Projection::plain(screen.rect()))
}

fn painted(position: (i32, i32), size: (i32, i32), strokes: &[(Rect, u32)]) -> Sprite {
    Sprite { strokes: strokes.into(), ..Sprite::plain(Argb8888, position, size) }
}

#[test]
fn the_compute_blend_rounds_exactly_at_every_alignment_and_edge() {
    let screen = Size::new(101, 43);
    // Texels take only small layers.
    for (access, wide) in [(Access::Words, 65), (Access::Texels, 60)] {
        let mut bench = Bench::computing(Some(access));
        for (step, width) in (0..32).flat_map(|step| [(step, wide + step % 5), (step, 1 + step % 7)]) {
            let sprites = [
                Sprite::plain(Xrgb8888, (0, 0), (101, 43)),
                Sprite::plain(Argb8888, (step * 3 - 12, step % 16 * 3 - 14), (width, 17 + step % 3)),
                // Cuts it in two, so that a rectangle begins inside a source.
                Sprite::plain(Xrgb8888, (40, 0), (1 + step / 4, 43)),
            ];
            let scene = scene_of(&sprites);
            let picture = bench.repaint(&scene, &View::new(&scene, &render_area(screen)));
            let expected = compose(&sprites, screen, Transform::Normal);
            assert_eq!(picture.difference(&expected, 0), None, "{access:?} at step {step}, {width} wide");
        }
    }
}

/// The picture of a device as it is opened, which must need no submission, and that of Vulkan alone.
fn by_the_host_and_by_vulkan(scenes: impl Iterator<Item = Scene>, screen: Size) -> Vec<[Picture; 2]> {
    let mut host = Bench::new(true);
    let mut vulkan = Bench::computing(host.renderer.device().residency.compute());
    let compose = |scene: Scene| {
        let view = View::new(&scene, &render_area(screen));
        [host.repaint(&scene, &view), vulkan.repaint(&scene, &view)]
    };
    let pictures = scenes.map(compose).collect();
    assert_eq!(host.completions.try_iter().count(), 0);
    pictures
}

#[test]
fn the_host_blends_small_buffers_exactly_as_the_compute_shader_does() {
    let scene = |step: i32| {
        scene_of(&[
            Sprite::plain(Xrgb8888, (0, 0), (101, 43)),
            Sprite::plain(Argb8888, (step * 3 - 12, step % 16 * 3 - 14), (60 + step % 5, 17 + step % 3)),
            Sprite::plain(Argb8888, (step, 5), (1 + step, 64)),
        ])
    };
    for [host, vulkan] in by_the_host_and_by_vulkan((0..32).map(scene), Size::new(101, 43)) {
        assert_eq!(host.difference(&vulkan, 0), None);
    }
}

#[test]
fn the_host_blends_every_alpha_of_a_colour_over_every_value_exactly_as_the_rasterizer_does() {
    let screen = Size::new(256, 256);
    let scene = |faded_by: f64| {
        let mut transaction = Transaction::default();
        let ramp =
            (0..screen.area()).flat_map(|index| [index as u8, !index as u8, index as u8, 255]).collect();
        let below = transaction.change(id(0));
        below.buffer = Some(Some(Buffer::of_pixels(screen, Xrgb8888, ramp)));
        for alpha in 0..=255 {
            let row = transaction.change(id(1 + usize::from(alpha)));
            row.content =
                Some(Content::Color(Color::from_straight([255, 101, alpha, alpha]).faded(faded_by)));
            row.position = Some(Point::new(0, alpha.into()));
            row.restyle =
                Some(Box::new(Restyle { size: Some(Some(Size::new(256, 1))), ..Restyle::default() }));
        }
        for index in 0..=256 {
            transaction.change(id(index)).create = true;
            transaction.change(id(index)).parent = Some(Parent::Stack(STACK));
        }
        let mut scene = Scene::default();
        scene.latch(transaction);
        scene
    };
    for [host, vulkan] in by_the_host_and_by_vulkan([1.0, 0.5, 0.37].into_iter().map(scene), screen) {
        assert_eq!(host.difference(&vulkan, 0), None);
    }
}

#[test]
fn the_compute_stretch_enlarges_shrinks_and_flips_and_leaves_what_lies_beside_it() {
    let (screen, mut bench) = (Size::new(410, 350), Bench::computing(Some(Access::Words)));
    let mut rasterizer = Bench::computing(None);
    let cases = [
        ((65, 3), Transform::Normal),
        ((397, 339), Transform::Flipped),
        ((700, 401), Transform::Normal),
        ((150, 500), Transform::Rotate180),
    ];
    for (left, (size, transform)) in (1..).zip(cases) {
        let mut sprites =
            [Sprite::plain(Xrgb8888, (0, 0), (410, 350)), Sprite::plain(Xrgb8888, (left, 3), size)];
        (sprites[1].mapping.stretch, sprites[1].mapping.transform) = (Some(Size::new(400, 340)), transform);
        let scene = scene_of(&sprites);
        let view = View::new(&scene, &render_area(screen));
        let plan = Plan::new(&scene, &view, screen.rect().into(), LLVMPIPE);
        let is_stretch = |draw: &Draw| matches!(draw.draw_source.pixels().unwrap().lookup, Lookup::Across(_));
        assert!(plan.main.draws.iter().any(is_stretch), "{size:?} goes another way");
        let expected = compose(&sprites, screen, Transform::Normal);
        let picture = bench.repaint(&scene, &view);
        assert_eq!(picture.difference(&expected, 2), None, "{size:?}");
        // Only their rounding tells the two apart.
        assert!(
            picture.difference(&rasterizer.repaint(&scene, &view), 0).is_some(),
            "{size:?} was rasterized"
        );
    }
}

#[test]
fn a_layer_too_tall_for_one_list_of_work_is_blended_whole() {
    let (screen, mut bench) = (Size::new(3, 16384), Bench::computing(Some(Access::Words)));
    let sprites = [Xrgb8888, Argb8888].map(|format| Sprite::plain(format, (0, 0), (3, 16384)));
    let scene = scene_of(&sprites);
    let picture = bench.repaint(&scene, &View::new(&scene, &render_area(screen)));
    assert_eq!(picture.difference(&compose(&sprites, screen, Transform::Normal), 0), None);
}

#[test]
fn more_layers_on_one_row_than_an_invocation_has_turns_or_a_list_has_room_for_are_all_blended() {
    let mut bench = Bench::computing(Some(Access::Texels));
    let mut picture = |width: i32, fillers: usize| {
        let screen = Size::new(width, 1);
        let whole = screen.rect();
        let mut sprites =
            vec![Sprite::plain(Xrgb8888, (0, 0), (width, 1)), painted((0, 0), (width, 1), &[(whole, EMPTY)])];
        sprites.extend(vec![Sprite::plain(Argb8888, (0, 0), (width, 1)); fillers + 1]);
        let mut scene = scene_of(&sprites);
        // Mirrors of one layer share its texture, and so make one batch.
        let mut mirrors = Transaction::default();
        (2..2 + fillers)
            .for_each(|index| mirrors.change(id(index)).content = Some(Content::MirrorOfLayer(id(1))));
        scene.latch(mirrors);
        bench.repaint(&scene, &View::new(&scene, &render_area(screen)))
    };
    for width in [64, 4] {
        assert_eq!(picture(width, 4500).difference(&picture(width, 0), 0), None, "{width} wide");
    }
}

#[test]
fn where_a_buffer_is_found_opaque_it_is_copied_and_where_it_is_empty_it_is_skipped() {
    let screen = Size::new(300, 200);
    let strokes = [
        (Rect::new(0, 0, 256, 150), EMPTY),
        (Rect::new(0, 0, 100, 150), OPAQUE),
        (Rect::new(255, 149, 1, 1), OPAQUE),
    ];
    let scene =
        scene_of(&[Sprite::plain(Xrgb8888, (0, 0), (300, 200)), painted((7, 9), (256, 150), &strokes)]);
    let plan = Plan::new(&scene, &View::new(&scene, &render_area(screen)), screen.rect().into(), LLVMPIPE);
    let blended: usize = plan.main.draws.iter().map(|draw| draw.region.area()).sum();
    let copied: Vec<_> = plan.main.copies.iter().map(|copy| copy.region.area()).collect();
    assert_eq!((blended, copied), (64 * 150 + 64 * 22, vec![300 * 200 - 64 * 150, 64 * 150]));
}

#[test]
fn an_empty_layer_is_still_seen_so_that_its_client_can_fade_it_in() {
    let screen = Size::new(200, 200);
    let scene = scene_of(&[
        Sprite::plain(Xrgb8888, (0, 0), (200, 200)),
        painted((0, 0), (200, 200), &[(screen.rect(), EMPTY)]),
    ]);
    let view = View::new(&scene, &render_area(screen));
    assert_eq!(view.items().map(|item| item.key.layer).collect::<Vec<_>>(), [id(0), id(1)]);
    assert!(Plan::new(&scene, &view, screen.rect().into(), LLVMPIPE).main.draws.is_empty());
}

#[test]
fn as_parts_turn_opaque_or_empty_the_damage_tracked_frame_equals_a_full_repaint_and_the_reference() {
    let screen = Size::new(170, 140);
    let stroke = ((-40..140, -40..120, 1..200, 1..200), select(&[OPAQUE, OPAQUE, EMPTY, 5][..]));
    let edit = prop_oneof![
        6 => (1..3_usize, stroke).prop_map(|(layer, ((x, y, w, h), seed))| (layer, Edit::Paint(Rect::new(x, y, w, h), seed))),
        1 => (1..3_usize, -9..9, -9..9).prop_map(|(layer, x, y)| (layer, Edit::Move(x, y))),
    ];
    for access in [None, Some(Access::Words)] {
        let benches = RefCell::new([Bench::computing(access), Bench::computing(access)]);
        check(3, vec(edit.clone(), 8), |edits| {
            let [tracked, fresh] = &mut *benches.borrow_mut();
            let mut sprites = [
                Sprite::plain(Xrgb8888, (0, 0), (170, 140)),
                painted(
                    (3, -2),
                    (150, 130),
                    &[(Rect::new(0, 0, 150, 130), OPAQUE), (Rect::new(9, 9, 2, 2), 1)],
                ),
                painted((21, 7), (140, 129), &[(Rect::new(0, 0, 140, 129), EMPTY)]),
            ];
            (0..3).for_each(|index| tracked.renderer.forget(id(index)));
            let (mut scene, mut snapshot) = (scene_of(&sprites), Snapshot::default());
            let target = tracked.readable(&View::new(&scene, &render_area(screen)));
            // The second of these makes a whole cell opaque by changing four pixels.
            let first = [(1, Edit::Move(0, 0)), (1, Edit::Paint(Rect::new(9, 9, 2, 2), OPAQUE))];
            let mut picture = None;
            for (index, edit) in first.into_iter().chain(edits) {
                scene.latch(edited(&mut sprites[index], index, edit));
                snapshot.update(&scene, &render_area(screen));
                let plan = snapshot.plan(&scene, snapshot.damage().pending().clone(), LLVMPIPE);
                let picture = picture.insert(tracked.run(&plan, &target));
                snapshot.damage_mut().finish_frame();
                prop_assert_eq!(
                    picture.difference(&fresh.repaint(&scene, &View::new(&scene, &render_area(screen))), 0),
                    None
                );
            }
            prop_assert_eq!(
                picture.unwrap().difference(&compose(&sprites, screen, Transform::Normal), 2),
                None
            );
            Ok(())
        });
    }
}
