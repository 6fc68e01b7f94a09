//! `ext_foreign_toplevel_list_v1`: the names of the mapped windows.

use rustc_hash::FxHashMap;
use smithay::{
    reexports::wayland_server::DisplayHandle,
    wayland::foreign_toplevel_list::{
        ForeignToplevelHandle, ForeignToplevelListHandler, ForeignToplevelListState,
    },
};

use crate::{
    scene::LayerId,
    shell::Names,
    wayland::{State, connection::client::is_privileged},
};

smithay::delegate_foreign_toplevel_list!(State);

pub(in crate::wayland) struct WindowList {
    protocol: ForeignToplevelListState,
    handles: FxHashMap<LayerId, ForeignToplevelHandle>,
    /// How many closed handles `protocol` may still list.
    closed: usize,
}

impl WindowList {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        let protocol = ForeignToplevelListState::new_with_filter::<State>(handle, is_privileged);
        Self { protocol, handles: FxHashMap::default(), closed: 0 }
    }

    fn update(&mut self, layer: LayerId, names: &Names) {
        let title = names.title.as_deref().unwrap_or_default();
        let app_id = names.app_id.as_deref().unwrap_or_default();
        let handle =
            self.handles.entry(layer).or_insert_with(|| self.protocol.new_toplevel::<State>(title, app_id));
        if handle.title() != title || handle.app_id() != app_id {
            handle.send_title(title);
            handle.send_app_id(app_id);
            handle.send_done();
        }
    }

    fn remove(&mut self, layer: LayerId) {
        let Some(handle) = self.handles.remove(&layer) else { return };
        handle.send_closed();
        self.closed += 1;
        // The clean-up visits every handle, so it waits until half of them are closed.
        if self.closed > self.handles.len() {
            self.protocol.cleanup_closed_handles();
            self.closed = 0;
        }
    }
}

impl ForeignToplevelListHandler for State {
    fn foreign_toplevel_list_state(&mut self) -> &mut ForeignToplevelListState {
        &mut self.window_list.protocol
    }
}

impl State {
    /// Tells the clients that list windows what has become of `windows`.
    pub(super) fn update_toplevel_list(&mut self, windows: &[LayerId]) {
        for &layer in windows {
            match self.shell.names(layer) {
                Some(names) if self.shell.placement(layer).is_some() => self.window_list.update(layer, names),
                _ => self.window_list.remove(layer),
            }
        }
    }
}
