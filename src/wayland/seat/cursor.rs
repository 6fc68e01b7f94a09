//! The pointer's cursor: a layer like any other, either a client's surface or a built-in arrow.

use std::rc::Rc;

use smithay::{
    input::pointer::{CursorImageStatus, CursorImageSurfaceData},
    wayland::compositor::{SurfaceAttributes, with_states},
};

use crate::{
    geometry::{Point, Size},
    scene::{Buffer, CURSOR_Z, LayerId, Memory, Parent, PixelFormat, StackId, Storage, Transaction},
    wayland::{State, surface::layer_of},
};

const ARROW: [&[u8; 11]; 17] = [
    b"#          ",
    b"##         ",
    b"#.#        ",
    b"#..#       ",
    b"#...#      ",
    b"#....#     ",
    b"#.....#    ",
    b"#......#   ",
    b"#.......#  ",
    b"#........# ",
    b"#.....#####",
    b"#..#..#    ",
    b"#.# #..#   ",
    b"##  #..#   ",
    b"#    #..#  ",
    b"     #..#  ",
    b"      ##   ",
];

struct Arrow(Vec<u8>);

impl Memory for Arrow {
    fn stride(&self) -> usize {
        ARROW[0].len() * 4
    }

    fn read(&self, offset: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.0[offset..][..into.len()]);
    }

    fn release(&self) {}
}

fn arrow() -> Buffer {
    let pixel = |mark: &u8| match mark {
        b'#' => [0, 0, 0, 255],
        b'.' => [255; 4],
        _ => [0; 4],
    };
    let pixels = Arrow(ARROW.iter().flat_map(|row| row.iter()).flat_map(pixel).collect());
    let size = Size::new(ARROW[0].len() as i32, ARROW.len() as i32);
    Buffer { size, format: PixelFormat::Argb8888, storage: Storage::Memory(Rc::new(pixels)) }
}

#[derive(Default)]
enum Image {
    #[default]
    Arrow,
    Hidden,
    Surface(LayerId),
}

#[derive(Default)]
pub(super) struct Cursor {
    image: Image,
    /// `None` until a pointing device has moved, so that a display without a mouse shows no cursor.
    at: Option<(StackId, Point)>,
    arrow: Option<LayerId>,
    shown: Option<LayerId>,
}

impl State {
    pub(super) fn set_cursor_image(&mut self, image: CursorImageStatus) {
        self.input.cursor.image = match image {
            CursorImageStatus::Hidden => Image::Hidden,
            CursorImageStatus::Named(_) => Image::Arrow,
            CursorImageStatus::Surface(surface) => Image::Surface(layer_of(&surface)),
        };
        self.move_cursor(self.input.cursor.at);
    }

    pub(super) fn move_cursor(&mut self, to: Option<(StackId, Point)>) {
        self.input.cursor.at = to;
        let mut transaction = Transaction::default();
        let layer = to.and_then(|_| self.cursor_layer(&mut transaction));
        if let Some(old) =
            std::mem::replace(&mut self.input.cursor.shown, layer).filter(|&old| Some(old) != layer)
        {
            transaction.change(old).parent = Some(Parent::None);
        }
        if let Some((layer, (stack, position))) = layer.zip(to) {
            let change = transaction.change(layer);
            change.name = Some("cursor".into());
            change.parent = Some(Parent::Stack(stack));
            change.position = Some(position);
            change.anchor = Some(self.hotspot(layer));
            change.z = Some(CURSOR_Z);
        }
        self.submit(transaction);
    }

    fn cursor_layer(&mut self, transaction: &mut Transaction) -> Option<LayerId> {
        match self.input.cursor.image {
            Image::Hidden => None,
            Image::Surface(layer) => Some(layer),
            Image::Arrow => Some(*self.input.cursor.arrow.get_or_insert_with(|| {
                let layer = LayerId::unique();
                let change = transaction.change(layer);
                change.create = true;
                change.buffer = Some(Some(arrow()));
                layer
            })),
        }
    }

    /// A cursor surface's offset moves its hotspot the other way.
    pub(in crate::wayland) fn commit_cursor(&mut self, layer: LayerId, transaction: &mut Transaction) {
        if self.input.cursor.shown == Some(layer) {
            transaction.change(layer).anchor = Some(self.hotspot(layer));
        }
    }

    fn hotspot(&self, layer: LayerId) -> Point {
        let Some(surface) = self.surfaces.get(&layer) else { return Point::default() };
        with_states(&surface.wl, |states| {
            let mut cursor = states.data_map.get::<CursorImageSurfaceData>()?.lock().ok()?;
            let offset = states
                .cached_state
                .get::<SurfaceAttributes>()
                .current()
                .buffer_delta
                .take()
                .unwrap_or_default();
            let hotspot = Point::new(cursor.hotspot.x, cursor.hotspot.y) - Point::new(offset.x, offset.y);
            cursor.hotspot = (hotspot.x, hotspot.y).into();
            Some(hotspot)
        })
        .unwrap_or_default()
    }
}
