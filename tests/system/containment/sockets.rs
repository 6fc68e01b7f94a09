//! Who can reach the compositor. `tests/vm/users.rs` tries it as another user.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
};

use rustix::fs::Mode;

use crate::support::compositor::{Compositor, Sandbox, eventually, require};

/// The inodes of a process's sockets that are not Unix sockets, or udev's line to the kernel.
fn network_sockets(pid: &str) -> Vec<String> {
    let read_table = |name| fs::read_to_string(format!("/proc/{pid}/net/{name}")).unwrap_or_default();
    let sockets = || -> Vec<String> {
        let targets =
            fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flat_map(|fd| fs::read_link(fd?.path()));
        targets
            .filter_map(|target| Some(target.to_str()?.strip_prefix("socket:[")?.replace(']', "")))
            .collect()
    };
    // Those that came or went while the tables were read cannot be judged.
    let (before, local, after) = (sockets(), ["unix", "netlink"].map(read_table).concat(), sockets());
    assert!(!before.is_empty());
    let is_local = |inode: &String| local.split_whitespace().any(|word| word == inode);
    before.into_iter().filter(|inode| after.contains(inode) && !is_local(inode)).collect()
}

#[test]
fn neither_the_compositor_nor_anything_that_it_starts_has_a_network_socket() {
    require("Xwayland", "xwayland");
    require("xterm", "xterm");
    let compositor = Compositor::start(&["--xwayland", "--", "xterm", "-e", "sleep", "600"]);
    compositor.ctl(&["wait", "--timeout", "60"]);
    let threads = fs::read_dir(format!("/proc/{}/task", compositor.pid())).unwrap().flatten();
    let children: String =
        threads.flat_map(|thread| fs::read_to_string(thread.path().join("children"))).collect();
    assert_eq!(children.split_whitespace().count(), 2, "Xwayland and xterm");
    for pid in children.split_whitespace().chain([&*compositor.pid().to_string()]) {
        // A table that changes while it is read can leave a line out.
        eventually(&format!("{pid} had only local sockets"), || {
            network_sockets(pid).is_empty().then_some(())
        });
    }
}

#[test]
fn both_sockets_are_closed_to_other_users_whatever_the_umask_and_the_folder() {
    let sandbox = Sandbox::new();
    let (mut command, socket) = (sandbox.compositor(), sandbox.path().join("shared"));
    let open_to_all = || {
        rustix::process::umask(Mode::empty());
        Ok(())
    };
    // SAFETY: `umask` is async-signal-safe.
    unsafe { command.pre_exec(open_to_all) };
    let _compositor = Compositor::spawn(&sandbox, command.args(["--headless", "--socket"]).arg(&socket));
    for path in [socket.with_added_extension("ctl"), socket] {
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600, "{path:?}");
    }
}
