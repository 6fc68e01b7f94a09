//! Clients that come in through a security context.

use std::{
    collections::BTreeSet,
    os::{
        fd::AsFd,
        unix::net::{UnixListener, UnixStream},
    },
};

use wayland_protocols::wp::security_context::v1::client::wp_security_context_manager_v1::WpSecurityContextManagerV1;

use crate::support::{
    client::{Client, log},
    compositor::{Compositor, eventually},
    picture::RED,
};

/// All that can watch or steer other programs, or the displays.
const PRIVILEGED: [&str; 15] = [
    "ext_data_control_manager_v1",
    "ext_foreign_toplevel_list_v1",
    "ext_idle_notifier_v1",
    "ext_image_copy_capture_manager_v1",
    "ext_output_image_capture_source_manager_v1",
    "wp_security_context_manager_v1",
    "zwlr_data_control_manager_v1",
    "zwlr_foreign_toplevel_manager_v1",
    "zwlr_layer_shell_v1",
    "zwlr_output_manager_v1",
    "zwlr_output_power_manager_v1",
    "zwlr_screencopy_manager_v1",
    "zwlr_virtual_pointer_manager_v1",
    "zwp_input_method_manager_v2",
    "zwp_virtual_keyboard_manager_v1",
];

fn names(client: &Client) -> BTreeSet<String> {
    client.globals().into_iter().map(|(name, _)| name).collect()
}

#[test]
fn a_sandboxed_client_has_windows_and_nothing_privileged_and_its_socket_ends_with_the_sandbox() {
    let compositor = Compositor::start(&[]);
    let (mut engine, socket) = (compositor.client(), compositor.sandbox.path().join("inside"));
    let (listener, (watched, lifeline)) = (UnixListener::bind(&socket).unwrap(), std::io::pipe().unwrap());
    let manager = engine.bind::<WpSecurityContextManagerV1>();
    let context = manager.create_listener(listener.as_fd(), watched.as_fd(), &engine.handle, log());
    context.set_sandbox_engine("org.example".into());
    context.commit();
    engine.roundtrip();
    let everything = names(&engine);
    drop((engine, listener, watched));

    // A client that connects while the compositor is out of descriptors is accepted later.
    compositor.limit_descriptors(Some(3));
    let caller = UnixStream::connect(&socket).unwrap();
    eventually("it had to wait", || compositor.log().contains("have to wait").then_some(()));
    compositor.limit_descriptors(None);
    let mut inside = Client::new(caller, None);
    assert_eq!(everything.difference(&names(&inside)).collect::<Vec<_>>(), PRIVILEGED);
    drop(lifeline);
    eventually("the socket was closed", || UnixStream::connect(&socket).err());
    let window = inside.window("inside");
    inside.fill(&window, RED);
    compositor.screenshot_when("its window was shown", |picture| picture.centre() == RED);
}

#[test]
fn a_context_needs_a_listening_socket() {
    let compositor = Compositor::start(&[]);
    let (mut engine, (idle, other)) = (compositor.client(), UnixStream::pair().unwrap());
    engine.bind::<WpSecurityContextManagerV1>().create_listener(
        idle.as_fd(),
        other.as_fd(),
        &engine.handle,
        log(),
    );
    assert_eq!(engine.error().object_interface, "wp_security_context_manager_v1");
}
