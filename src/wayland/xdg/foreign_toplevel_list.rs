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
    wayland::{State, connection::client::is_privileged},
};

smithay::delegate_foreign_toplevel_list!(State);

pub(in crate::wayland) struct WindowList {
    protocol: ForeignToplevelListState,
    handles: FxHashMap<LayerId, ForeignToplevelHandle>,
}

impl WindowList {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        let protocol = ForeignToplevelListState::new_with_filter::<State>(handle, is_privileged);
        Self { protocol, handles: FxHashMap::default() }
    }
}

impl ForeignToplevelListHandler for State {
    fn foreign_toplevel_list_state(&mut self) -> &mut ForeignToplevelListState {
        &mut self.window_list.protocol
    }
}

impl State {
    /// Tells those who follow the windows, by either protocol, what has changed.
    pub(in crate::wayland) fn list_windows(&mut self) {
        let (windows, WindowList { protocol, handles }) = (self.shell.stacking(), &mut self.window_list);
        for (_, gone) in handles.extract_if(|&layer, _| self.shell.placement(layer).is_none()) {
            gone.send_closed();
            protocol.cleanup_closed_handles();
        }
        for (&layer, names) in windows.iter().filter_map(|layer| Some((layer, self.shell.names(*layer)?))) {
            let [title, app_id] =
                [&names.title, &names.app_id].map(|name| name.as_deref().unwrap_or_default());
            let handle = handles.entry(layer).or_insert_with(|| protocol.new_toplevel::<Self>(title, app_id));
            if handle.title() != title || handle.app_id() != app_id {
                handle.send_title(title);
                handle.send_app_id(app_id);
                handle.send_done();
            }
        }
        self.update_task_bars(&windows);
    }
}
