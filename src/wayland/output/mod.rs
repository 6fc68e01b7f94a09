//! `wl_output` and `xdg_output`.

use std::collections::VecDeque;

use smithay::{
    output::{Mode, PhysicalProperties, Scale, Subpixel},
    reexports::wayland_server::{
        DisplayHandle,
        backend::GlobalId,
        protocol::{wl_output::WlOutput, wl_surface::WlSurface},
    },
    utils::Transform as WlTransform,
    wayland::output::{OutputHandler, OutputManagerState},
};

use super::{Server, State};
use crate::{
    geometry::{Size, Transform},
    scene::{LayerId, StackId, Transaction},
};

const RETIRED_OUTPUTS_KEPT: usize = 8;

smithay::delegate_output!(State);

impl OutputHandler for State {}

pub(super) struct Protocols {
    retired: VecDeque<GlobalId>,
}

impl Protocols {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        OutputManagerState::new_with_xdg_output::<State>(handle);
        Self { retired: VecDeque::new() }
    }
}

/// A display, as clients know it.
#[derive(Clone, Debug, PartialEq)]
pub struct Screen {
    pub name: String,
    pub stack: StackId,
    pub pixels: Size,
    pub millihertz: u32,
    pub millimetres: Size,
    pub transform: Transform,
    /// Pixels to one unit of the stack.
    pub scale: f64,
    /// The room that windows have on its stack.
    pub area: Size,
}

pub(super) struct Output {
    pub screen: Screen,
    pub wl: smithay::output::Output,
    /// Outputs lie side by side; this is the left edge.
    pub left: i32,
    global: GlobalId,
}

impl Output {
    pub fn forget(&self, surface: &WlSurface) {
        self.wl.leave(surface);
    }

    fn announce(&self) {
        use WlTransform::*;
        let Screen { pixels, millihertz, transform, .. } = self.screen;
        let mode = Mode { size: (pixels.width, pixels.height).into(), refresh: millihertz as i32 };
        let transform =
            [Normal, _90, _180, _270, Flipped, Flipped90, Flipped180, Flipped270][transform as usize];
        self.wl.modes().into_iter().for_each(|old| self.wl.delete_mode(old));
        self.wl.set_preferred(mode);
        self.wl.change_current_state(
            Some(mode),
            Some(transform),
            Some(Scale::Fractional(self.screen.scale)),
            Some((self.left, 0).into()),
        );
    }
}

impl State {
    pub(super) fn output_named(&self, name: &str) -> Option<&Output> {
        self.outputs.iter().find(|output| output.screen.name == name)
    }

    pub(super) fn stack_of_output(&self, wl: &WlOutput) -> Option<StackId> {
        self.outputs.iter().find(|output| output.wl.owns(wl)).map(|output| output.screen.stack)
    }

    fn create_output(&self, screen: Screen, left: i32) -> Output {
        let physical = PhysicalProperties {
            size: (screen.millimetres.width, screen.millimetres.height).into(),
            subpixel: Subpixel::Unknown,
            make: "vkflinger".into(),
            model: screen.name.clone(),
        };
        let wl = smithay::output::Output::new(screen.name.clone(), physical);
        let output = Output { global: wl.create_global::<Self>(&self.handle), screen, wl, left };
        output.announce();
        output
    }
}

impl Server {
    /// Makes the outputs match `screens`, and lays the windows out again.
    pub fn set_screens(&mut self, screens: Vec<Screen>) {
        let state = &mut self.state;
        state.shell.set_screens(screens.iter().map(|screen| (screen.stack, screen.area)).collect());
        let (mut old, mut left) = (std::mem::take(&mut state.outputs), 0);
        for screen in screens {
            let width = screen.area.width;
            let known = old.iter().position(|output| output.screen.name == screen.name);
            let output = match known.map(|index| old.remove(index)) {
                Some(output) if (&output.screen, output.left) == (&screen, left) => output,
                Some(output) => {
                    let changed = Output { screen, left, ..output };
                    changed.announce();
                    changed
                }
                None => state.create_output(screen, left),
            };
            state.outputs.push(output);
            left += width;
        }
        for output in old {
            state.surfaces.values().for_each(|surface| output.forget(&surface.wl));
            // A client may be binding it at this moment, which would be fatal if it were gone already.
            state.handle.disable_global::<State>(output.global.clone());
            state.output_protocols.retired.push_back(output.global);
        }
        while state.output_protocols.retired.len() > RETIRED_OUTPUTS_KEPT {
            state
                .output_protocols
                .retired
                .pop_front()
                .into_iter()
                .for_each(|global| state.handle.remove_global::<State>(global));
        }
        let mut transaction = Transaction::default();
        state.rearrange(&mut transaction);
        state.submit(transaction);
    }

    pub fn set_on_screen(&self, layer: LayerId, screen: &str, on: bool) {
        if let Some((surface, output)) = self.state.surfaces.get(&layer).zip(self.state.output_named(screen))
        {
            if on { output.wl.enter(&surface.wl) } else { output.wl.leave(&surface.wl) }
        }
    }
}
