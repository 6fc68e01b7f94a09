//! The binding of globals that keep nothing for each client.

/// Implements `GlobalDispatch` for an interface; after `if`, only for the clients that pass that filter.
macro_rules! plain_global {
    ($interface:ty $(, if $filter:path)?) => {
        const _: () = {
            use smithay::reexports::wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New};

            impl GlobalDispatch<$interface, ()> for $crate::wayland::State {
                fn bind(_: &mut Self, _: &DisplayHandle, _: &Client, new: New<$interface>, _: &(), init: &mut DataInit<Self>) {
                    init.init(new, ());
                }

                $(fn can_view(client: Client, _: &()) -> bool {
                    $filter(&client)
                })?
            }
        };
    };
}

pub(super) use plain_global;
