//! Admission of new connections, on the Wayland and control sockets.

mod listener;

use std::os::{fd::AsRawFd, unix::net::UnixStream};

pub use listener::Listener;
use rustix::process::geteuid;

#[derive(Default)]
pub struct Acceptor {
    /// Whether the last connection was refused. Only the first of a run of refusals is logged.
    refusing: bool,
}

impl Acceptor {
    /// Returns the peer's pid, which is unknown if it runs in another PID namespace, or the reason for
    /// refusing
    /// it. `check_limits` is called only for our own user's processes.
    pub fn admit(
        &mut self,
        stream: &UnixStream,
        check_limits: impl FnOnce(Option<i32>) -> Result<(), String>,
    ) -> Result<Option<i32>, String> {
        let peer = credentials(stream);
        let user = geteuid().as_raw();
        let pid = (peer.pid > 0).then_some(peer.pid);
        let result = if peer.uid == user {
            check_limits(pid)
        } else {
            Err(format!("only user {user} may connect, and this is user {}", peer.uid))
        };
        if let (false, Err(why)) = (std::mem::replace(&mut self.refusing, result.is_err()), &result) {
            tracing::warn!("turned away {}: {why}", name(pid));
        }
        result.map(|()| pid)
    }
}

pub fn name(pid: Option<i32>) -> String {
    pid.map_or("a client".into(), |pid| format!("the client with pid {pid}"))
}

/// This uses libc, because rustix cannot hold the pid of zero that a foreign namespace gives.
fn credentials(stream: &UnixStream) -> libc::ucred {
    // If the call fails, this uid matches no user.
    let mut peer = libc::ucred { pid: 0, uid: libc::uid_t::MAX, gid: 0 };
    let mut len = size_of::<libc::ucred>() as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, the size of `peer`.
    unsafe {
        libc::getsockopt(
            stream.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &mut len,
        )
    };
    peer
}
