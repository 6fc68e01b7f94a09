/// The methods of [`Backend`](super::Backend) that concern displays, for a wrapper that leaves them
/// to its field `inner`.
macro_rules! forward_displays_to_inner {
    () => {
        forward_displays_to_inner! {
            set_vsync(display: $crate::backend::DisplayId, on: bool, now: $crate::timing::Nanos);
            set_mode(
                display: $crate::backend::DisplayId, mode: $crate::mode::ModeRequest, now: $crate::timing::Nanos
            ) -> anyhow::Result<()>;
            set_power(display: $crate::backend::DisplayId, on: bool) -> anyhow::Result<()>;
            clear_planes(display: $crate::backend::DisplayId);
            try_plane(display: $crate::backend::DisplayId, candidate: &$crate::plan::PlaneCandidate) -> bool;
            dequeue(display: $crate::backend::DisplayId) -> anyhow::Result<Option<$crate::backend::Dequeued>>;
            queue(display: $crate::backend::DisplayId, frame: $crate::backend::QueuedFrame, now: $crate::timing::Nanos);
            cancel(display: $crate::backend::DisplayId);
            rendered(serial: $crate::compose::vulkan::Serial, time: $crate::timing::Nanos);
            device_lost(now: $crate::timing::Nanos);
            device_restored(device: &std::sync::Arc<$crate::compose::vulkan::Device>, now: $crate::timing::Nanos);
            lessor() -> Option<&mut dyn $crate::backend::kms::Lessor>;
        }

        fn buffer_states(&self, display: $crate::backend::DisplayId) -> Vec<&'static str> {
            self.inner.buffer_states(display)
        }
    };
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&mut self, $($argument: $kind),*) $(-> $result)? {
            self.inner.$name($($argument),*)
        })+
    };
}
