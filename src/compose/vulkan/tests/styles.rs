//! Each property of a style, against a reference on the CPU or a stated invariant.

use std::{cell::RefCell, f64::consts::PI};

use proptest::{collection::vec, option, prelude::*};

use super::{
    Bench, check,
    reference::{STACK, id},
};
use crate::{
    buffer::{Buffer, PixelFormat},
    color::{Color, ColorMatrix},
    geometry::{Affine, Rect, RectF, Size},
    plan::{Projection, RenderArea, Subject, View},
    scene::{Content, Parent, Restyle, Scene, Shadow, Style, Transaction},
    support::picture::{BLACK, BLUE, Picture, RED, WHITE, close},
};

const SCREEN: Size = Size { width: 96, height: 64 };
const IMAGE: Size = Size { width: 32, height: 32 };

#[derive(Clone, Debug)]
struct Node {
    content: Content,
    style: Style,
    /// What an image shows.
    picture: fn(f64, f64) -> [f64; 4],
}

/// So smooth that half a pixel's snapping changes it by little.
fn gradient(x: f64, y: f64) -> [f64; 4] {
    let alpha = 0.7 + y / 150.0;
    [(0.5 + x / 150.0) * alpha, (0.6 - y / 150.0) * alpha, 0.3 * alpha, alpha]
}

fn node(content: Content, style: Style) -> Node {
    Node { content, style, picture: gradient }
}

fn filled(rgb: u32, style: Style) -> Node {
    let [_, red, green, blue] = rgb.to_be_bytes();
    node(Content::Color(Color::from_straight([red, green, blue, 255])), style)
}

fn at(x: f64, y: f64, width: i32, height: i32) -> Style {
    Style { position: Some((x, y)), size: Some(Size::new(width, height)), ..Style::NONE }
}

fn turned(degrees: f64, x: f64, y: f64) -> Affine {
    let (sin, cos) = degrees.to_radians().sin_cos();
    Affine::from_rows([cos * x, -sin * y, 0.0], [sin * x, cos * y, 0.0])
}

fn scene_of(nodes: &[Node]) -> Scene {
    let mut scene = Scene::default();
    let mut transaction = Transaction::default();
    for (index, node) in nodes.iter().enumerate() {
        let change = transaction.change(id(index));
        change.create = true;
        change.parent = Some(Parent::Stack(STACK));
        change.content = Some(node.content);
        change.restyle = Some(Box::new(Restyle::from(&node.style)));
        let pixel = |index: i32| {
            let [r, g, b, a] =
                (node.picture)(f64::from(index % IMAGE.width) + 0.5, f64::from(index / IMAGE.width) + 0.5);
            [b, g, r, a].map(|channel| (channel * 255.0).round() as u8)
        };
        let bytes = (0..IMAGE.area() as i32).flat_map(pixel).collect();
        change.buffer = Some(
            (node.content == Content::Image).then(|| Buffer::of_pixels(IMAGE, PixelFormat::Argb8888, bytes)),
        );
    }
    scene.latch(transaction);
    scene
}

fn render_area() -> RenderArea {
    RenderArea { secure: true, ..RenderArea::new(Subject::Stack(STACK), Projection::plain(SCREEN.rect())) }
}

/// Both of the renderer's ways must give it.
fn render_through(nodes: &[Node], render_area: &RenderArea) -> Picture {
    let scene = scene_of(nodes);
    let [gpu, cpu] = Bench::both().map(|mut bench| bench.repaint(&scene, &View::new(&scene, render_area)));
    assert_eq!(gpu.difference(&cpu, 2), None);
    gpu
}

fn render(nodes: &[Node]) -> Picture {
    render_through(nodes, &render_area())
}

fn green(color: u32) -> f64 {
    f64::from(color.to_be_bytes()[2]) / 255.0
}

/// One pixel, worked out from the leaves up, with no arithmetic of the product's.
struct Reference<'a> {
    nodes: &'a [Node],
    pixel: [f64; 3],
}

/// Where the pixel lies in a layer, and what the layer has inherited there.
struct Within {
    at: (f64, f64),
    inside: bool,
    alpha: f64,
    matrices: Vec<ColorMatrix>,
}

impl Reference<'_> {
    fn parent(&self, index: usize) -> Option<usize> {
        (0..self.nodes.len()).find(|&other| self.nodes[index].style.parent == Some(Parent::Layer(id(other))))
    }

    fn within(&self, index: usize, point: (f64, f64)) -> Within {
        let Node { content, style, .. } = &self.nodes[index];
        let root = Within { at: point, inside: true, alpha: 1.0, matrices: Vec::new() };
        let mut state = self.parent(index).map_or(root, |parent| self.within(parent, point));
        let m = style.matrix.unwrap_or(turned(0.0, 1.0, 1.0));
        let position = style.position.unwrap();
        let size = style.size.unwrap();
        let x = state.at.0 - position.0;
        let y = state.at.1 - position.1;
        let determinant = m.xx * m.yy - m.xy * m.yx;
        state.at = ((m.yy * x - m.xy * y) / determinant, (m.xx * y - m.yx * x) / determinant);
        let crop =
            style.crop.map_or([-1e9, -1e9, 1e9, 1e9], |crop| [crop.left, crop.top, crop.right, crop.bottom]);
        let frame = [
            crop[0].max(0.0),
            crop[1].max(0.0),
            crop[2].min(size.width.into()),
            crop[3].min(size.height.into()),
        ];
        let framed = style.corner_radius.is_some() || *content == Content::Container;
        state.inside &= style.visible != Some(false)
            && holds(if framed { frame } else { crop }, style.corner_radius.unwrap_or(0.0), state.at);
        state.alpha *= style.alpha.unwrap_or(1.0);
        state.matrices.extend(style.color_matrix);
        state
    }

    fn paint(&mut self, owner: Option<usize>, point: (f64, f64)) {
        let relative = |index: usize| {
            (0..self.nodes.len()).find(|&other| self.nodes[index].style.relative_to == Some(id(other)))
        };
        let stacked_here =
            (0..self.nodes.len()).filter(|&index| relative(index).or(self.parent(index)) == owner);
        let mut order: Vec<_> = [None].into_iter().chain(stacked_here.map(Some)).collect();
        order.sort_by_key(|child| child.and_then(|child| self.nodes[child].style.z).unwrap_or(0));
        for child in order {
            match (child, owner) {
                (Some(_), _) => self.paint(child, point),
                (None, Some(own)) => self.blend(own, point),
                (None, None) => {}
            }
        }
    }

    fn blend(&mut self, index: usize, point: (f64, f64)) {
        let node = &self.nodes[index];
        let state = self.within(index, point);
        let (width, height) =
            node.style.size.map(|size| (f64::from(size.width), f64::from(size.height))).unwrap();
        let mut rgba = match node.content {
            _ if !(state.inside && holds([0.0, 0.0, width, height], 0.0, state.at)) => return,
            Content::Color(color) => color.0.map(f64::from),
            Content::Image => (node.picture)(state.at.0 / width * 32.0, state.at.1 / height * 32.0),
            _ => return,
        };
        for matrix in state.matrices.iter().rev() {
            let [r, g, b] =
                matrix.0.map(|row| row.iter().zip(rgba).map(|(share, part)| f64::from(*share) * part).sum());
            rgba = [r, g, b, rgba[3]];
        }
        for (under, over) in self.pixel.iter_mut().zip(rgba) {
            *under = over.clamp(0.0, rgba[3]) * state.alpha + *under * (1.0 - rgba[3] * state.alpha);
        }
    }
}

fn holds([left, top, right, bottom]: [f64; 4], radius: f64, (x, y): (f64, f64)) -> bool {
    let radius = radius.min((right - left).min(bottom - top) / 2.0 - 1e-9);
    radius > -1e-6 && left < x && x < right && top < y && y < bottom && {
        let centre = (x.clamp(left + radius, right - radius), y.clamp(top + radius, bottom - radius));
        (x - centre.0).hypot(y - centre.1) <= radius.max(0.0)
    }
}

fn reference(nodes: &[Node], point: (f64, f64)) -> [f64; 3] {
    let mut reference = Reference { nodes, pixel: [0.0; 3] };
    reference.paint(None, point);
    reference.pixel
}

fn color() -> impl Strategy<Value = Color> {
    (any::<[u8; 3]>(), prop_oneof![Just(255), any::<u8>()])
        .prop_map(|([r, g, b], a)| Color::from_straight([r, g, b, a]))
}

/// Any style but for blur and shadow. It names no layer from `layers` on.
fn placed_style(layers: usize) -> impl Strategy<Value = Style> {
    let matrix = (prop_oneof![Just(0.0), Just(90.0), -180.0..180.0], 0.8..1.3_f64, 0.8..1.3, any::<bool>());
    let crop = (-5.0..20.0, -5.0..20.0, 10.0..50.0, 10.0..50.0);
    let place = (
        (-5.0..50.0, -5.0..30.0),
        (24..60, 24..50),
        option::weighted(0.4, matrix),
        option::weighted(0.3, crop),
    );
    let other = || option::weighted(if layers == 0 { 1e-9 } else { 0.3 }, (0..layers.max(1)).prop_map(id));
    let order = (-2..3, other(), other(), prop::bool::weighted(0.9));
    let mix = prop::array::uniform3(prop::array::uniform4(-0.3_f32..0.7));
    let look =
        (option::weighted(0.3, 0.2..1.0), option::weighted(0.4, 1.0..20.0), option::weighted(0.3, mix));
    (place, order, look).prop_map(
        |((position, size, matrix, crop), (z, parent, relative_to, visible), (alpha, corner_radius, mix))| {
            Style {
                matrix: matrix.map(|(degrees, x, y, flip)| turned(degrees, if flip { -x } else { x }, y)),
                crop: crop.map(|(x, y, width, height)| RectF::new(x, y, width, height)),
                z: Some(z),
                parent: parent.map(Parent::Layer),
                relative_to,
                visible: Some(visible),
                alpha,
                corner_radius,
                color_matrix: mix.map(ColorMatrix),
                ..at(position.0, position.1, size.0, size.1)
            }
        },
    )
}

/// Any style at all, cycles included.
pub fn any_style(layers: usize) -> impl Strategy<Value = Style> {
    let shadow = (0.0..9.0, (-5.0..5.0, -5.0..5.0), color()).prop_map(|(radius, offset, color)| Shadow {
        radius,
        offset,
        color,
    });
    let effects = (
        option::weighted(0.3, shadow),
        option::weighted(0.3, 0.5..24.0),
        prop::bool::weighted(0.15),
        prop::bool::weighted(0.1),
    );
    (placed_style(layers), effects).prop_map(|(style, (shadow, blur, secure, shrunk))| {
        let matrix = if shrunk { Some(turned(0.0, 0.3, 0.3)) } else { style.matrix };
        Style { shadow, blur, secure: Some(secure), matrix, ..style }
    })
}

pub fn any_content(layers: usize) -> impl Strategy<Value = Content> {
    prop_oneof![
        3 => Just(Content::Image),
        2 => color().prop_map(Content::Color),
        1 => Just(Content::Container),
        1 => (0..layers).prop_map(|source| Content::MirrorOfLayer(id(source))),
        1 => Just(Content::MirrorOfStack(STACK, Rect::new(0, 0, 56, 40))),
    ]
}

#[test]
fn random_styles_match_the_reference_away_from_edges() {
    let content =
        || prop_oneof![Just(Content::Image), color().prop_map(Content::Color), Just(Content::Container)];
    let nodes: Vec<_> = (0..5)
        .map(|index| (content(), placed_style(index)).prop_map(|(content, style)| node(content, style)))
        .collect();
    let benches = RefCell::new(Bench::both());
    let compared = RefCell::new(0);
    check(60, (nodes, vec((0..SCREEN.width, 0..SCREEN.height), 250)), |(nodes, places)| {
        let scene = scene_of(&nodes);
        let pictures = benches
            .borrow_mut()
            .each_mut()
            .map(|bench| bench.repaint(&scene, &View::new(&scene, &render_area())));
        for (x, y) in places {
            let near = |step: i32| {
                reference(
                    &nodes,
                    (
                        f64::from(x) + 0.5 + f64::from(step % 5 - 2) * 0.6,
                        f64::from(y) + 0.5 + f64::from(step / 5 - 2) * 0.6,
                    ),
                )
            };
            let expected = near(12);
            if (0..25).all(|step| near(step).iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02)) {
                let [r, g, b] = expected.map(|channel| (channel * 255.0).round() as u8);
                let expected = u32::from_be_bytes([255, r, g, b]);
                let found = pictures.each_ref().map(|picture| picture.at(x, y));
                prop_assert!(
                    found.iter().all(|&found| close(found, expected, 5)),
                    "at {x},{y}: {found:08x?} for {expected:08x}"
                );
                *compared.borrow_mut() += usize::from(expected != BLACK);
            }
        }
        Ok(())
    });
    assert!(compared.take() > 1500, "too few pixels showed anything");
}

#[test]
fn soft_edges_cover_as_much_as_their_shapes_do() {
    let rounded = Style { corner_radius: Some(12.0), ..at(10.0, 10.0, 40, 30) };
    let slanted = Style { matrix: Some(turned(25.0, 1.0, 1.0)), ..at(30.0, 5.0, 40, 30) };
    let both = Style { corner_radius: Some(12.0), matrix: Some(turned(25.0, 1.5, 0.8)), ..slanted.clone() };
    let less_corners = 1200.0 - (4.0 - PI) * 144.0;
    for (style, area) in [(rounded, less_corners), (slanted, 1200.0), (both, less_corners * 1.2)] {
        let picture = render(&[filled(WHITE, style)]);
        let covered: f64 = picture.pixels.iter().map(|&color| green(color)).sum();
        assert!((covered - area).abs() < 2.5, "{covered} for {area}");
        assert!(picture.distinct_colours() > 6, "it is not antialiased");
    }
}

#[test]
fn upright_edges_are_sharp_wherever_they_fall() {
    let picture = render(&[filled(WHITE, at(10.4, 7.6, 20, 10))]);
    assert_eq!((picture.bounds_of(WHITE), picture.distinct_colours()), (Some([10, 8, 20, 10]), 2));
}

#[test]
fn a_shadow_fades_over_its_radius_and_does_not_show_through_its_layer() {
    let shadow = Some(Shadow { radius: 6.0, offset: (10.0, 0.0), color: Color::BLACK });
    let glass = node(Content::Container, Style { shadow, ..at(20.0, 12.0, 40, 40) });
    let picture = render(&[filled(WHITE, Style::NONE), glass]);
    let across: Vec<_> = (60..80).map(|x| green(picture.at(x, 32))).collect();
    assert!(across.is_sorted() && across[3] == 0.0 && across[16] == 1.0, "{across:?}");
    assert!((across[9] + across[10] - 1.0).abs() < 0.02, "half of it lies each side of the edge");
    assert!((20..60).all(|x| picture.at(x, 32) == WHITE));
    assert_eq!(picture.at(50, 8), picture.at(50, 55));
}

#[test]
fn a_blur_is_gaussian_with_half_its_radius_for_deviation_and_stays_within_its_layer() {
    for radius in [3.0, 8.0, 14.0, 24.0] {
        let pane = node(Content::Container, Style { blur: Some(radius), ..at(0.0, 20.0, 96, 20) });
        let picture = render(&[filled(WHITE, at(48.0, 0.0, 48, 64)), pane]);
        let weight = |step: i32| (-0.5 * (f64::from(step) / (radius / 2.0)).powi(2)).exp();
        for x in 0..96 {
            let expected = (48 - x..200).map(weight).sum::<f64>() / (-200..200).map(weight).sum::<f64>();
            assert!((green(picture.at(x, 30)) - expected).abs() < 0.025, "radius {radius} at {x}");
        }
        assert_eq!([47, 48].map(|x| picture.at(x, 19)), [BLACK, WHITE]);
    }
}

#[test]
fn a_secure_layer_and_its_children_are_black_except_on_a_secure_target_and_always_in_a_blur() {
    let nodes = [
        filled(BLUE, Style::NONE),
        filled(RED, Style { secure: Some(true), ..at(0.0, 0.0, 48, 64) }),
        node(Content::Image, Style { parent: Some(Parent::Layer(id(1))), ..at(4.0, 4.0, 10, 10) }),
        node(Content::Container, Style { blur: Some(4.0), ..at(0.0, 40.0, 96, 20) }),
        node(Content::MirrorOfLayer(id(2)), at(60.0, 4.0, 10, 10)),
    ];
    let glass = render(&nodes);
    let capture = render_through(&nodes, &RenderArea { secure: false, ..render_area() });
    let is_reddish = |color: u32| color.to_be_bytes()[1] > 0;
    assert_eq!((glass.at(30, 20), glass.at(20, 50)), (RED, BLACK));
    assert!(is_reddish(glass.at(65, 9)));
    assert_eq!((capture.count(is_reddish), capture.at(65, 9), capture.at(90, 20)), (0, BLACK, BLUE));
}

#[test]
fn a_mirror_shows_a_layer_with_its_children_at_its_own_place_and_size() {
    let picture = render(&[
        filled(RED, Style { visible: Some(false), ..at(3.0, 3.0, 20, 10) }),
        filled(WHITE, Style { parent: Some(Parent::Layer(id(0))), ..at(2.0, 2.0, 4, 4) }),
        node(Content::MirrorOfLayer(id(0)), at(40.0, 30.0, 40, 20)),
    ]);
    assert_eq!(
        [RED, WHITE].map(|color| picture.bounds_of(color)),
        [Some([40, 30, 40, 20]), Some([44, 34, 8, 8])]
    );
}

#[test]
fn a_mirror_of_its_own_display_shows_all_but_itself() {
    let mirror = node(Content::MirrorOfStack(STACK, SCREEN.rect()), at(48.0, 32.0, 48, 32));
    let picture = render(&[filled(RED, at(-8.0, 0.0, 24, 8)), filled(BLUE, at(60.0, 40.0, 36, 24)), mirror]);
    assert_eq!(picture.count(|color| color == RED), 16 * 8 + 8 * 4);
    assert_eq!(picture.bounds_of(BLUE), Some([78, 52, 18, 12]));
}

#[test]
fn fine_detail_that_is_shrunk_turns_grey_and_not_to_stripes() {
    let stripes = |x: f64, _| if x as i32 % 4 < 2 { [1.0; 4] } else { [0.0, 0.0, 0.0, 1.0] };
    let picture = render(&[Node { picture: stripes, ..node(Content::Image, at(0.0, 0.0, 7, 7)) }]);
    assert!((0..7).all(|x| (green(picture.at(x, 3)) - 0.5).abs() < 0.15));
}

#[test]
fn a_displays_colour_matrix_reaches_the_background_too() {
    let invert = ColorMatrix(ColorMatrix::IDENTITY.0.map(|[r, g, b, _]| [-r, -g, -b, 1.0]));
    let nodes = [filled(RED, at(0.0, 0.0, 8, 8)), node(Content::Image, at(4.0, 4.0, 32, 32))];
    let plain = render(&nodes);
    let inverted = render_through(&nodes, &RenderArea { color_matrix: Some(invert), ..render_area() });
    assert!(plain.pixels.iter().zip(&inverted.pixels).all(|(&a, &b)| close(a ^ 0xff_ffff, b, 2)));
}
