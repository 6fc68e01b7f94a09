//! Aids that show on the glass: flashing damage, full repaints, and a graph of frame times.

use std::collections::BTreeMap;

use super::Flinger;
use crate::{
    buffer::{Buffer, PixelFormat},
    control::DebugOptions,
    geometry::{Point, Size},
    scene::{CURSOR_Z, Content, LayerId, Parent, StackId, Transaction},
    timing::{DisplayFrame, Record, Timeline},
};

const GRAPH: Size = Size { width: 256, height: 96 };
const COLUMN_WIDTH: usize = 2;
const MARGIN: i32 = 8;

const PAPER: u32 = 0x10_141c;
const RULE: u32 = 0x39_4150;
const SPARE: u32 = 0x5c_6678;
const CPU: u32 = 0x4c_d07d;
const GPU: u32 = 0x4c_a0ff;
const LATE: u32 = 0xff_4040;

#[derive(Default)]
pub(super) struct Debug {
    pub flash: bool,
    pub full_repaint: bool,
    graph: bool,
    graphs: BTreeMap<StackId, LayerId>,
}

impl Flinger {
    /// Returns all of them as they now are.
    pub(super) fn set_debug(&mut self, options: DebugOptions) -> DebugOptions {
        let debug = &mut self.debug;
        debug.flash = options.flash.unwrap_or(debug.flash);
        debug.full_repaint = options.full_repaint.unwrap_or(debug.full_repaint);
        debug.graph = options.graph.unwrap_or(debug.graph);
        let state = DebugOptions {
            flash: Some(debug.flash),
            full_repaint: Some(debug.full_repaint),
            graph: Some(debug.graph),
        };
        let graphs = self.draw_graphs();
        self.submit(graphs);
        state
    }

    /// They change only in frames that are composed anyway, and so do not measure themselves.
    pub(super) fn draw_graphs(&mut self) -> Transaction {
        let (mut transaction, mut old) = (Transaction::default(), std::mem::take(&mut self.debug.graphs));
        for display in self.displays.iter().filter(|_| self.debug.graph) {
            let stack = display.settings.stack;
            self.debug.graphs.entry(stack).or_insert_with(|| {
                let layer = old.remove(&stack).unwrap_or_else(LayerId::unique);
                let (change, shown) = (transaction.change(layer), display.projection().source);
                (change.create, change.name, change.content) =
                    (true, Some("frame-graph".into()), Some(Content::Image));
                (change.parent, change.z) = (Some(Parent::Stack(stack)), Some(CURSOR_Z - 1));
                change.position = Some(Point::new(shown.right - GRAPH.width - MARGIN, shown.top + MARGIN));
                (change.buffer, change.damage) = (Some(Some(graph(&display.timeline))), GRAPH.rect().into());
                change.restyle =
                    Some(Box::new(crate::scene::Restyle { input: Some(Some(false)), ..Default::default() }));
                layer
            });
        }
        old.into_values().for_each(|layer| transaction.change(layer).remove = true);
        transaction
    }
}

/// A column for each frame, newest on the right, from its latch up to its vblank. The height is one period.
fn graph(timeline: &Timeline<DisplayFrame>) -> Buffer {
    let (width, height) = (GRAPH.width as usize, GRAPH.height as usize);
    let mut pixels = vec![PAPER; GRAPH.area()];
    (1..4).for_each(|quarter| pixels[quarter * height / 4 * width..][..width].fill(RULE));
    for (frame, left) in timeline.recent().iter().rev().zip((0..width).step_by(COLUMN_WIDTH).rev()) {
        let rows = |time: i64| {
            (((time - frame.began).max(0) * height as i64 / frame.period.max(1)) as usize + 1).min(height)
        };
        let waiting = if frame.blame().is_some() { LATE } else { SPARE };
        for (until, colour) in [(frame.presented, waiting), (frame.ready, GPU), (frame.submitted, CPU)] {
            (height - rows(until)..height)
                .for_each(|row| pixels[row * width + left..][..COLUMN_WIDTH].fill(colour));
        }
    }
    Buffer::of_pixels(GRAPH, PixelFormat::Xrgb8888, pixels.into_iter().flat_map(u32::to_le_bytes).collect())
}
