//! Helpers for implementing globals and interfaces.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Implements `GlobalDispatch` for an interface; after `if`, only for the clients that pass that filter.
macro_rules! simple_global {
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

/// Implements `Dispatch` for an interface that has no requests, or only a destructor.
macro_rules! no_requests {
    ($interface:ty, $data:ty) => {
        const _: () = {
            use smithay::reexports::wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource};

            impl Dispatch<$interface, $data> for $crate::wayland::State {
                fn request(
                    _: &mut Self,
                    _: &Client,
                    _: &$interface,
                    _: <$interface as Resource>::Request,
                    _: &$data,
                    _: &DisplayHandle,
                    _: &mut DataInit<Self>,
                ) {
                }
            }
        };
    };
}

pub(super) use no_requests;
pub(super) use simple_global;

/// Locks an object's user data, which must be `Sync` although only one thread uses it.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
