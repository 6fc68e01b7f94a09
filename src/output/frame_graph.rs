//! `ctl debug --graph`: a graph of frame times in a corner of each display.

use std::collections::BTreeMap;

use super::{Output, Outputs};
use crate::{
    buffer::{Buffer, PixelFormat},
    geometry::{Point, Size},
    scene::{CURSOR_Z, Content, LayerChange, LayerId, Parent, Restyle, StackId, Transaction},
    timing::{DisplayFrame, Record, Timeline},
};

const GRAPH: Size = Size { width: 256, height: 96 };
const COLUMN_WIDTH: usize = 2;
const MARGIN: i32 = 8;

const BACKGROUND: u32 = 0x10_141c;
const GRID_LINE: u32 = 0x39_4150;
const SPARE: u32 = 0x5c_6678;
const CPU: u32 = 0x4c_d07d;
const GPU: u32 = 0x4c_a0ff;
const LATE: u32 = 0xff_4040;

/// The graph's layer on each stack, while it is switched on.
#[derive(Default)]
pub struct FrameGraphs {
    pub enabled: bool,
    layers: BTreeMap<StackId, LayerId>,
}

impl FrameGraphs {
    /// Call it only for frames that are composed anyway, so that the graphs do not measure themselves.
    pub fn draw(&mut self, outputs: &Outputs) -> Transaction {
        let mut transaction = Transaction::default();
        let mut unused = std::mem::take(&mut self.layers);
        for output in outputs.iter().filter(|_| self.enabled) {
            let stack = output.settings.stack;
            self.layers.entry(stack).or_insert_with(|| {
                let layer = unused.remove(&stack).unwrap_or_else(LayerId::unique);
                *transaction.change(layer) = graph_layer(output);
                layer
            });
        }
        for layer in unused.into_values() {
            transaction.change(layer).remove = true;
        }
        transaction
    }
}

fn graph_layer(output: &Output) -> LayerChange {
    let shown = output.projection().source;
    LayerChange {
        create: true,
        name: Some("frame-graph".into()),
        content: Some(Content::Image),
        parent: Some(Parent::Stack(output.settings.stack)),
        z: Some(CURSOR_Z - 1),
        position: Some(Point::new(shown.right - GRAPH.width - MARGIN, shown.top + MARGIN)),
        buffer: Some(Some(graph(&output.timeline))),
        damage: GRAPH.rect().into(),
        restyle: Some(Box::new(Restyle { input: Some(Some(false)), ..Restyle::default() })),
        ..LayerChange::default()
    }
}

/// A column for each frame, newest on the right, from its latch up to its vblank. The height is one period.
fn graph(timeline: &Timeline<DisplayFrame>) -> Buffer {
    let (width, height) = (GRAPH.width as usize, GRAPH.height as usize);
    let mut pixels = vec![BACKGROUND; GRAPH.area()];
    for quarter in 1..4 {
        pixels[quarter * height / 4 * width..][..width].fill(GRID_LINE);
    }
    for (frame, left) in timeline.recent().iter().rev().zip((0..width).step_by(COLUMN_WIDTH).rev()) {
        let rows = |time: i64| {
            (((time - frame.began).max(0) * height as i64 / frame.period.max(1)) as usize + 1).min(height)
        };
        let waiting = if frame.blame().is_some() { LATE } else { SPARE };
        for (until, colour) in [(frame.presented, waiting), (frame.ready, GPU), (frame.submitted, CPU)] {
            for row in height - rows(until)..height {
                pixels[row * width + left..][..COLUMN_WIDTH].fill(colour);
            }
        }
    }
    Buffer::of_pixels(GRAPH, PixelFormat::Xrgb8888, pixels.into_iter().flat_map(u32::to_le_bytes).collect())
}
