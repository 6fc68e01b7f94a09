//! No client can hurt another. The compositor runs under a cap on its memory throughout.

mod control;
mod limits;
mod misbehaviour;
mod security_context;
mod sockets;

use std::{
    fs::{self, File},
    os::{
        fd::AsFd,
        unix::{net::UnixStream, process::CommandExt},
    },
};

use rustix::process::{Resource, Rlimit, setrlimit};
use serde_json::{Value, json};
use wayland_client::protocol::wl_shm_pool::WlShmPool;

use crate::support::{
    client::{Client, Window, log, outcome, presented, raw::Raw},
    compositor::{Compositor, Sandbox, eventually},
    picture::{GREEN, RED},
};

/// Below one client's quota of texture memory.
const MEMORY_CAP: u64 = 3 << 29;
/// The compositor's limit of descriptors. It lets one client hold half of them.
const DESCRIPTOR_CAP: u64 = 1000;

/// A compositor with one well-behaved client, which lies in front of all others.
struct Rig {
    compositor: Compositor,
    bystander: Client,
    window: Window,
    frames: usize,
}

impl Rig {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let mut command = sandbox.compositor();
        command.args(["--headless", "--mode", "64x48@200", "--boot-animation", "off", "--no-scanout"]);
        // Each of lavapipe's threads takes memory, and it would start one for each core.
        command.env("LP_NUM_THREADS", "2");
        let cap = |resource, most| setrlimit(resource, Rlimit { current: Some(most), maximum: Some(most) });
        let caps = move || Ok(cap(Resource::Data, MEMORY_CAP).and(cap(Resource::Nofile, DESCRIPTOR_CAP))?);
        // SAFETY: `setrlimit` is async-signal-safe.
        let compositor = Compositor::spawn(&sandbox, unsafe { command.pre_exec(caps) });
        let mut bystander = compositor.client();
        let window = bystander.window("bystander");
        let mut rig = Self { compositor, bystander, window, frames: 0 };
        rig.show_a_frame();
        let raise = sandbox.write("raise.json", r#"{"changes": [{"layer": "bystander", "z": 100000000}]}"#);
        rig.compositor.ctl(&["apply", raise.to_str().unwrap()]);
        rig
    }

    fn show_a_frame(&mut self) {
        self.frames += 1;
        let buffer = self.bystander.paint(&self.window.surface, (8, 8), [RED, GREEN][self.frames % 2]);
        let feedback = self.bystander.commit(&self.window.surface);
        self.bystander.until(|| outcome(&feedback).is_some());
        presented(&feedback);
        buffer.destroy();
    }

    fn raw(&self) -> Raw {
        Raw::new(UnixStream::connect(&self.compositor.socket).unwrap(), None)
    }

    /// All that the compositor holds for its clients.
    fn resources(&mut self) -> Value {
        let dump = self.compositor.json("dump");
        self.show_a_frame();
        let process = format!("/proc/{}", self.compositor.pid());
        let open = fs::read_dir(format!("{process}/fd")).unwrap().flat_map(|fd| fs::read_link(fd?.path()));
        let maps = fs::read_to_string(format!("{process}/maps")).unwrap();
        json!({
            // Caches are written in the background.
            "descriptors": open.filter(|target| !target.starts_with(self.compositor.sandbox.path())).count(),
            "pools": maps.matches("memfd:test").count(),
            "connections": dump["connections"],
            "surfaces": dump["surfaces"],
            "layers": dump["layers_in_scene"],
            "held": dump["transactions_held"],
            "textures": dump["memory"]["textures"],
        })
    }

    /// Checks that the bystander's frames are presented while the value that `offend` returns is alive, and
    /// that dropping it frees all its resources. The log must gain one warning that holds `complaint`,
    /// or no warning if that is `None`.
    fn survives<T>(&mut self, complaint: Option<&str>, offend: impl FnOnce(&mut Self) -> T) {
        let (before, log) = (self.resources(), self.compositor.log());
        let offender = offend(self);
        (0..2).for_each(|_| self.show_a_frame());
        drop(offender);
        eventually(&format!("after {complaint:?} the compositor held {before} again"), || {
            (self.resources() == before).then_some(())
        });
        let logged = self.compositor.log().split_off(log.len());
        let fits = complaint.is_none_or(|complaint| logged.contains(complaint));
        assert!(
            fits && logged.matches("warning:").count() == complaint.iter().count(),
            "{complaint:?}: {logged:?}"
        );
    }

    fn disconnects(&mut self, complaint: &str, offend: impl FnOnce(&mut Client)) {
        self.survives(Some(complaint), |rig| {
            let mut offender = rig.compositor.client();
            offend(&mut offender);
            assert!(!offender.try_roundtrip(), "{complaint}: it is still connected");
            offender
        });
    }

    /// As `disconnects`, and the client's protocol error must hold `complaint` too.
    fn disconnects_raw(&mut self, complaint: &str, offend: impl FnOnce(&mut Raw)) {
        self.survives(Some(complaint), |rig| {
            let mut offender = rig.raw();
            offend(&mut offender);
            assert!(offender.roundtrip().is_none(), "{complaint}: it is still connected");
            assert!(
                offender.error.as_ref().is_some_and(|error| error.contains(complaint)),
                "{:?}",
                offender.error
            );
            offender
        });
    }
}

/// Calls `act` that many times, with round trips between. Returns whether the client is still connected.
fn repeat(client: &mut Client, times: usize, mut act: impl FnMut(&Client)) -> bool {
    let mut batches = (0..times).step_by(200).map(|done| (times - done).min(200));
    batches.all(|count| {
        (0..count).for_each(|_| act(client));
        client.try_roundtrip()
    })
}

/// A pool on a sparse file, which takes no memory until it is written.
fn sparse_pool(client: &Client, bytes: i32) -> (WlShmPool, File) {
    let file = File::from(rustix::fs::memfd_create("test", rustix::fs::MemfdFlags::CLOEXEC).unwrap());
    file.set_len(bytes as u64).unwrap();
    (client.shm.create_pool(file.as_fd(), bytes, &client.handle, log()), file)
}
