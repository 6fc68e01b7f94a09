/// The methods of [`Backend`](super::Backend) that concern displays, for a wrapper that leaves them
/// to its field `inner`.
macro_rules! forward_displays_to_inner {
    () => {
        forward_displays_to_inner! {
            set_vsync(display: $crate::display::DisplayId, on: bool, now: $crate::timing::Nanos);
            set_mode(
                display: $crate::display::DisplayId, mode: $crate::mode::ModeRequest, now: $crate::timing::Nanos
            ) -> anyhow::Result<()>;
            set_power(display: $crate::display::DisplayId, on: bool) -> anyhow::Result<()>;
            clear_planes(display: $crate::display::DisplayId);
            try_plane(display: $crate::display::DisplayId, candidate: &$crate::plan::PlaneCandidate) -> bool;
            dequeue(display: $crate::display::DisplayId) -> anyhow::Result<Option<$crate::display::Dequeued>>;
            queue(display: $crate::display::DisplayId, frame: $crate::display::QueuedFrame, now: $crate::timing::Nanos);
            cancel(display: $crate::display::DisplayId);
            rendered(serial: $crate::render::Serial, time: $crate::timing::Nanos);
            device_lost(now: $crate::timing::Nanos);
            device_restored(device: &std::sync::Arc<$crate::render::Device>, now: $crate::timing::Nanos);
            lessor() -> Option<&mut dyn $crate::display::kms::Lessor>;
        }

        fn buffer_states(&self, display: $crate::display::DisplayId) -> Vec<&'static str> {
            self.inner.buffer_states(display)
        }
    };
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&mut self, $($argument: $kind),*) $(-> $result)? {
            self.inner.$name($($argument),*)
        })+
    };
}
