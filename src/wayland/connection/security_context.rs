//! `wp_security_context_manager_v1`: sockets for sandboxed clients. Smithay's version needs a calloop loop,
//! and
//! would spin on a descriptor that is no listening socket.

use std::{os::fd::OwnedFd, sync::Mutex};

use rustc_hash::FxHashMap;
use rustix::{
    event::epoll::EventFlags,
    net::{AddressFamily, sockopt},
};
use smithay::reexports::{
    wayland_protocols::wp::security_context::v1::server::{
        wp_security_context_manager_v1::{self as manager, WpSecurityContextManagerV1},
        wp_security_context_v1::{self as context, WpSecurityContextV1},
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource},
};

use super::client::is_privileged;
use crate::{
    acceptor::Listener,
    limits,
    timing::Nanos,
    wayland::{
        Event, Server, State,
        global::{lock, simple_global},
        poller::PollToken,
    },
};

pub(in crate::wayland) struct Sandboxes {
    listening: FxHashMap<u32, Sandbox>,
    next_number: u32,
}

struct Sandbox {
    listener: Listener,
    /// This hangs up when no more clients are to be accepted.
    close_fd: OwnedFd,
}

/// A context that has yet to be committed, and which of its three labels have been set.
struct PendingContext(Mutex<Option<(Sandbox, [bool; 3])>>);

impl Sandboxes {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        handle.create_global::<State, WpSecurityContextManagerV1, ()>(1, ());
        Self { listening: FxHashMap::default(), next_number: 0 }
    }
}

impl State {
    fn open_sandbox(&mut self, sandbox: Sandbox) -> std::io::Result<()> {
        let number = self.sandboxes.next_number;
        self.sandboxes.next_number = number.wrapping_add(1);
        let sandbox = self.sandboxes.listening.entry(number).insert_entry(sandbox).into_mut();
        let watched =
            (self.poller.watch(&sandbox.close_fd, PollToken::SandboxEnd(number), EventFlags::RDHUP))
                .and_then(|()| {
                    self.poller.watch(
                        &sandbox.listener.socket,
                        PollToken::Sandbox(number),
                        EventFlags::IN | EventFlags::ET,
                    )
                });
        if watched.is_err() {
            self.close_sandbox(number);
        }
        watched
    }

    pub(in crate::wayland) fn close_sandbox(&mut self, number: u32) {
        if let Some(sandbox) = self.sandboxes.listening.remove(&number) {
            self.poller.unwatch(&sandbox.listener.socket);
            self.poller.unwatch(&sandbox.close_fd);
        }
    }

    pub(in crate::wayland) fn mark_sandbox_readable(&mut self, number: u32) {
        if let Some(sandbox) = self.sandboxes.listening.get_mut(&number) {
            sandbox.listener.due = Some(0);
        }
        self.events.push(Event::SandboxConnection);
    }
}

impl Server {
    pub fn accept_sandboxed(&mut self, now: Nanos) {
        let mut listening = std::mem::take(&mut self.state.sandboxes.listening);
        for sandbox in listening.values_mut() {
            sandbox.listener.accept_if_due(now, |stream| {
                self.admit(stream, true);
            });
        }
        self.state.sandboxes.listening = listening;
    }

    pub fn next_sandbox_wake(&self) -> Option<Nanos> {
        self.state.sandboxes.listening.values().filter_map(|sandbox| sandbox.listener.due).min()
    }
}

simple_global!(WpSecurityContextManagerV1, if is_privileged);

impl Dispatch<WpSecurityContextManagerV1, ()> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        resource: &WpSecurityContextManagerV1,
        request: manager::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let manager::Request::CreateListener { id, listen_fd, close_fd } = request else { return };
        if sockopt::socket_acceptconn(&listen_fd) != Ok(true)
            || sockopt::socket_domain(&listen_fd) != Ok(AddressFamily::UNIX)
        {
            resource.post_error(manager::Error::InvalidListenFd, "that is no listening Unix socket");
        }
        let sandbox = Sandbox { listener: Listener::for_wayland(listen_fd.into()), close_fd };
        init.init(id, PendingContext(Mutex::new(Some((sandbox, [false; 3])))));
    }
}

impl Dispatch<WpSecurityContextV1, PendingContext> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &WpSecurityContextV1,
        request: context::Request,
        pending: &PendingContext,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        use context::{Error, Request};
        let label = match request {
            Request::SetSandboxEngine { .. } => Some(0),
            Request::SetAppId { .. } => Some(1),
            Request::SetInstanceId { .. } => Some(2),
            Request::Commit => None,
            _ => return,
        };
        let mut pending = lock(&pending.0);
        match (pending.take(), label) {
            (None, _) => resource.post_error(Error::AlreadyUsed, "the context has been committed"),
            (Some((sandbox, mut set)), Some(label)) => {
                if std::mem::replace(&mut set[label], true) {
                    resource.post_error(Error::AlreadySet, "that has been set before");
                }
                *pending = Some((sandbox, set));
            }
            (Some(_), None) if state.sandboxes.listening.len() >= limits::SANDBOXES.count() => {
                resource.post_error(Error::InvalidMetadata, limits::SANDBOXES.refusal());
            }
            (Some((sandbox, _)), None) => {
                if let Err(error) = state.open_sandbox(sandbox) {
                    resource
                        .post_error(Error::InvalidMetadata, format!("cannot watch its descriptors: {error}"));
                }
            }
        }
    }
}
