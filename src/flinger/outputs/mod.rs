//! What Wayland clients ask of displays: captures, modes and power.

mod feeds;
mod settings;

use std::collections::BTreeMap;

use super::Flinger;
use crate::{
    timing::Nanos,
    wayland::output::{CaptureSource, CapturedFrame},
};

#[derive(Default)]
pub(super) struct Outputs {
    feeds: BTreeMap<CaptureSource, feeds::Source>,
    /// Each is handed back at the vsync that shows its picture.
    filled: Vec<(Nanos, CapturedFrame)>,
    /// The version of the screens that clients have been told of.
    announced: Option<u64>,
    pub requests: std::collections::VecDeque<crate::wayland::output::OutputRequest>,
}

impl Outputs {
    #[cfg(test)]
    pub fn pictures_held(&self) -> usize {
        self.feeds.len()
    }
}

impl Flinger {
    pub(super) fn serve_outputs(&mut self) {
        self.serve_output_settings();
        self.serve_captures();
    }

    pub(super) fn next_output_wake(&self) -> Option<Nanos> {
        let looks = self.outputs.feeds.values().filter_map(|source| source.look_at);
        looks.chain(self.outputs.filled.iter().map(|(due, _)| *due)).min()
    }
}
