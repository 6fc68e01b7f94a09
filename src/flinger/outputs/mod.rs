//! What Wayland clients ask of displays: captures, modes and power.

use super::Flinger;
use crate::{
    render::{self, Serial},
    timing::Nanos,
};

#[derive(Default)]
pub(super) struct Outputs {}

impl Flinger {
    pub(super) fn serve_outputs(&mut self) {}

    pub(super) fn next_output_wake(&self) -> Option<Nanos> {
        None
    }

    pub(super) fn outputs_rendered(&mut self, _completed: Serial, _result: &render::Result<()>) {}
}
