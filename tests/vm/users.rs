//! Another user tries every socket. These tests need only root, and nothing else of the machine.

use std::{
    fs::{self, Permissions},
    io::{self, ErrorKind, Read},
    os::{
        fd::AsFd,
        linux::net::SocketAddrExt,
        unix::{
            fs::PermissionsExt,
            net::{SocketAddr, UnixListener, UnixStream},
        },
    },
    path::Path,
    thread,
};

use rustix::{process::Uid, thread::set_thread_res_uid};
use smithay::reexports::x11rb::{
    errors::ConnectError,
    rust_connection::{DefaultStream, RustConnection},
};
use wayland_protocols::wp::security_context::v1::client::wp_security_context_manager_v1::WpSecurityContextManagerV1;

use crate::support::{
    client::{log, raw::Raw},
    compositor::{Compositor, eventually, require},
};

const STRANGER: u32 = 4242;
const REFUSAL: &str = "only user 0 may connect, and this is user 4242";

pub fn connect_as(user: u32, address: &SocketAddr) -> io::Result<UnixStream> {
    let connect = || {
        let user = Uid::from_raw(user);
        set_thread_res_uid(user, user, user).expect("this test needs root");
        UnixStream::connect_addr(address)
    };
    thread::scope(|scope| scope.spawn(connect).join().unwrap())
}

fn try_connect(socket: &Path) -> io::Result<UnixStream> {
    connect_as(STRANGER, &SocketAddr::from_pathname(socket).unwrap())
}

fn open_to_all(path: &Path) {
    fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
}

#[test]
fn another_user_is_kept_out_by_each_sockets_mode_and_without_that_by_the_compositor() {
    let compositor = Compositor::start(&[]);
    open_to_all(compositor.sandbox.path());
    let (wayland, control) = (&compositor.socket, &compositor.socket.with_added_extension("ctl"));
    for socket in [wayland, control] {
        assert_eq!(try_connect(socket).unwrap_err().kind(), ErrorKind::PermissionDenied);
        open_to_all(socket);
    }
    let (raw, mut reply) = (Raw::new(try_connect(wayland).unwrap(), None), String::new());
    assert_eq!((raw.error.as_deref(), raw.globals.len()), (Some(REFUSAL), 0));
    try_connect(control).unwrap().read_to_string(&mut reply).unwrap();
    assert_eq!(reply, format!("{{\"error\":\"{REFUSAL}\"}}\n"));
    assert_eq!(compositor.log().matches(REFUSAL).count(), 2);
}

#[test]
fn a_sandboxs_socket_admits_no_other_user() {
    let compositor = Compositor::start(&[]);
    let (mut engine, socket) = (compositor.client(), compositor.sandbox.path().join("inside"));
    let (listener, (watched, _lifeline)) = (UnixListener::bind(&socket).unwrap(), io::pipe().unwrap());
    let manager = engine.bind::<WpSecurityContextManagerV1>();
    manager.create_listener(listener.as_fd(), watched.as_fd(), &engine.handle, log()).commit();
    engine.roundtrip();
    [compositor.sandbox.path(), &socket].into_iter().for_each(open_to_all);
    assert_eq!(Raw::new(try_connect(&socket).unwrap(), None).error.as_deref(), Some(REFUSAL));
}

#[test]
fn the_x11_display_admits_no_other_user_even_by_its_abstract_name() {
    require("Xwayland", "xwayland");
    let compositor =
        Compositor::start(&["--xwayland", "--", "sh", "-c", "echo $DISPLAY >display; exec sleep 600"]);
    let read_display = || fs::read_to_string(compositor.sandbox.path().join("display")).ok();
    let display = eventually("the display was named", || read_display().filter(|line| line.ends_with('\n')));
    let socket = display.trim().replace(':', "/tmp/.X11-unix/X");
    assert_eq!(try_connect(Path::new(&socket)).unwrap_err().kind(), ErrorKind::PermissionDenied);
    let name = SocketAddr::from_abstract_name(&socket).unwrap();
    let greet =
        |stream| RustConnection::connect_to_stream(DefaultStream::from_unix_stream(stream).unwrap().0, 0);
    assert!(matches!(greet(connect_as(STRANGER, &name).unwrap()), Err(ConnectError::SetupFailed(_))));
    assert!(greet(UnixStream::connect_addr(&name).unwrap()).is_ok());
}
