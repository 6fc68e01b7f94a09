//! `wl_output` and `xdg_output`, and the protocols that capture and set displays.

mod capture;
mod capture_source;
mod configuration;
pub mod drm_lease;
mod heads;
mod image_copy;
mod pixels;
mod power;
mod screencopy;
mod xdg_output;

use std::collections::VecDeque;

pub use capture::{CaptureDemand, CaptureSource, CapturedFrame};
pub use configuration::{HeadChange, OutputRequest};
use smithay::{
    output::{Mode, PhysicalProperties, Scale, Subpixel},
    reexports::wayland_server::{
        DisplayHandle,
        backend::GlobalId,
        delegate_dispatch, delegate_global_dispatch,
        protocol::{wl_output::WlOutput, wl_surface::WlSurface},
    },
    utils::Transform as WlTransform,
    wayland::output::{OutputHandler, OutputManagerState, OutputUserData, WlOutputData},
};

use super::{Server, State};
use crate::{
    geometry::{Rect, Size, Transform},
    scene::{LayerId, StackId, Transaction},
    xwayland::OutputPosition,
};

const MAKE: &str = "vkflinger";
const DISABLED_GLOBALS_KEPT: usize = 8;

delegate_global_dispatch!(State: [WlOutput: WlOutputData] => OutputManagerState);
delegate_dispatch!(State: [WlOutput: OutputUserData] => OutputManagerState);

impl OutputHandler for State {
    fn output_bound(&mut self, _: smithay::output::Output, _: WlOutput) {
        // Task bars have yet to hear which windows are on the new `wl_output`.
        if !self.task_bars.is_empty() {
            self.update_task_bars(&self.shell.stacking());
        }
    }
}

#[derive(Default)]
pub(super) struct OutputProtocols {
    disabled_globals: VecDeque<GlobalId>,
    /// Counts the calls of [`Server::set_outputs`].
    generation: u64,
    captures: capture::Captures,
    sessions: image_copy::Sessions,
    heads: heads::Heads,
    power_controls: power::PowerControls,
}

impl OutputProtocols {
    pub fn is_capturing(&self) -> bool {
        self.captures.has_streams()
    }

    pub fn advertise(handle: &DisplayHandle) -> Self {
        OutputManagerState::new_with_xdg_output::<State>(handle);
        screencopy::advertise(handle);
        capture_source::advertise(handle);
        image_copy::advertise(handle);
        heads::advertise(handle);
        power::advertise(handle);
        Self::default()
    }
}

fn wl_transform(transform: Transform) -> WlTransform {
    use WlTransform::*;
    [Normal, _90, _180, _270, Flipped, Flipped90, Flipped180, Flipped270][transform as usize]
}

/// A display, as clients know it.
#[derive(Clone, Debug, PartialEq)]
pub struct OutputInfo {
    pub name: String,
    pub stack: StackId,
    pub pixels: Size,
    pub millihertz: u32,
    pub millimetres: Size,
    pub transform: Transform,
    /// Pixels to one unit of the stack.
    pub scale: f64,
    /// The size of the output's stack, in which windows are laid out.
    pub area: Size,
}

impl OutputInfo {
    /// The pixels of the panel that a rectangle in logical coordinates covers. `None` is the whole panel.
    fn pixels_of(&self, region: Option<Rect>) -> Rect {
        let Some(Rect { left, top, right, bottom }) = region else { return self.pixels.rect() };
        let upright = self.transform.apply_to(self.pixels);
        let [left, top, right, bottom] =
            [left, top, right, bottom].map(|edge| (f64::from(edge) * self.scale).round() as i32);
        let inside = Rect { left, top, right, bottom }.intersect(upright.rect());
        if inside.is_empty() { Rect::default() } else { self.transform.matrix(upright).map(inside).nearest() }
    }
}

pub(super) struct Output {
    pub info: OutputInfo,
    pub wl: smithay::output::Output,
    /// Outputs lie side by side; this is the left edge.
    pub left: i32,
    global: GlobalId,
}

impl Output {
    pub fn leave(&self, surface: &WlSurface) {
        self.wl.leave(surface);
    }

    fn announce(&self) {
        let OutputInfo { pixels, millihertz, transform, .. } = self.info;
        let mode = Mode { size: (pixels.width, pixels.height).into(), refresh: millihertz as i32 };
        for old in self.wl.modes() {
            self.wl.delete_mode(old);
        }
        self.wl.set_preferred(mode);
        self.wl.change_current_state(
            Some(mode),
            Some(wl_transform(transform)),
            Some(Scale::Fractional(self.info.scale)),
            Some((self.left, 0).into()),
        );
    }
}

impl State {
    pub(super) fn output_named(&self, name: &str) -> Option<&Output> {
        self.outputs.iter().find(|output| output.info.name == name)
    }

    pub(super) fn stack_of_output(&self, wl: &WlOutput) -> Option<StackId> {
        self.output_info(wl).map(|info| info.stack)
    }

    fn output_info(&self, wl: &WlOutput) -> Option<&OutputInfo> {
        self.outputs.iter().find(|output| output.wl.owns(wl)).map(|output| &output.info)
    }

    fn create_output(&self, info: OutputInfo, left: i32) -> Output {
        let physical = PhysicalProperties {
            size: (info.millimetres.width, info.millimetres.height).into(),
            subpixel: Subpixel::Unknown,
            make: MAKE.into(),
            model: info.name.clone(),
        };
        let wl = smithay::output::Output::new(info.name.clone(), physical);
        let output = Output { global: wl.create_global::<Self>(&self.handle), info, wl, left };
        output.announce();
        output
    }
}

impl Server {
    /// Makes the outputs match `infos`, and lays the windows out again.
    pub fn set_outputs(&mut self, infos: Vec<OutputInfo>) {
        let state = &mut self.state;
        state.shell.set_screens(infos.iter().map(|info| (info.stack, info.area)).collect());
        let mut old = std::mem::take(&mut state.outputs);
        let mut left = 0_i32;
        for info in infos {
            let width = info.area.width;
            let known = old.iter().position(|output| output.info.name == info.name);
            let output = match known.map(|index| old.remove(index)) {
                Some(output) if (&output.info, output.left) == (&info, left) => output,
                Some(output) => {
                    let changed = Output { info, left, ..output };
                    changed.announce();
                    changed
                }
                None => state.create_output(info, left),
            };
            state.outputs.push(output);
            left = left.saturating_add(width);
        }
        for output in old {
            for surface in state.surfaces.values() {
                output.leave(&surface.wl);
            }
            // A client may be binding it at this moment, which would be fatal if it were gone already.
            state.handle.disable_global::<State>(output.global.clone());
            state.output_protocols.disabled_globals.push_back(output.global);
        }
        while state.output_protocols.disabled_globals.len() > DISABLED_GLOBALS_KEPT {
            if let Some(global) = state.output_protocols.disabled_globals.pop_front() {
                state.handle.remove_global::<State>(global);
            }
        }
        state.output_protocols.generation += 1;
        state.update_capture_sessions();
        let positions =
            state.outputs.iter().map(|output| OutputPosition { stack: output.info.stack, left: output.left });
        state.xwayland.set_outputs(positions.collect());
        let mut transaction = Transaction::default();
        state.update_layer_surface_outputs(&mut transaction);
        state.update_all_scales();
        state.arrange(&mut transaction);
        state.submit(transaction);
    }

    /// Changes whenever anything about a display may have.
    pub fn outputs_version(&self) -> u64 {
        self.state.output_protocols.generation
    }

    pub fn set_surface_on_output(&self, layer: LayerId, name: &str, on: bool) {
        if let Some((surface, output)) = self.state.surfaces.get(&layer).zip(self.state.output_named(name)) {
            if on { output.wl.enter(&surface.wl) } else { output.wl.leave(&surface.wl) }
        }
    }
}
