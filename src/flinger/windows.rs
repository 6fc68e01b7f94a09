//! What the shell needs of the clock.

use super::Flinger;
use crate::timing::Nanos;

impl Flinger {
    pub(super) fn serve_windows(&mut self) {}

    pub(super) fn next_window_wake(&self) -> Option<Nanos> {
        None
    }
}
