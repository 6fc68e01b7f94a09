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

/// Less than one client's limit of textures.
const MEMORY_CAP: u64 = 3 << 29;
/// A client may hold half as many.
const DESCRIPTOR_CAP: u64 = 1000;

/// A compositor with one well-behaved client, which lies in front of all others.
struct Stage {
    compositor: Compositor,
    bystander: Client,
    window: Window,
    frames: usize,
}

impl Stage {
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
        let mut stage = Self { compositor, bystander, window, frames: 0 };
        stage.show_a_frame();
        let raise = sandbox.write("raise.json", r#"{"changes": [{"layer": "bystander", "z": 100000000}]}"#);
        stage.compositor.ctl(&["apply", raise.to_str().unwrap()]);
        stage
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
    fn holdings(&mut self) -> Value {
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

    /// The bystander keeps its frames while what `offend` returns is alive, and afterwards all is as it
    /// was. The log gains one warning, which holds `complaint`, or else none.
    fn outlasts<T>(&mut self, complaint: Option<&str>, offend: impl FnOnce(&mut Self) -> T) {
        let (before, log) = (self.holdings(), self.compositor.log());
        let offender = offend(self);
        (0..2).for_each(|_| self.show_a_frame());
        drop(offender);
        eventually(&format!("after {complaint:?} the compositor held {before} again"), || {
            (self.holdings() == before).then_some(())
        });
        let news = self.compositor.log().split_off(log.len());
        let fits = complaint.is_none_or(|complaint| news.contains(complaint));
        assert!(
            fits && news.matches("warning:").count() == complaint.iter().count(),
            "{complaint:?}: {news:?}"
        );
    }

    fn cuts_off(&mut self, complaint: &str, offend: impl FnOnce(&mut Client)) {
        self.outlasts(Some(complaint), |stage| {
            let mut offender = stage.compositor.client();
            offend(&mut offender);
            assert!(!offender.try_roundtrip(), "{complaint}: it is still connected");
            offender
        });
    }

    /// The offender is told what the log is.
    fn cuts_off_raw(&mut self, complaint: &str, offend: impl FnOnce(&mut Raw)) {
        self.outlasts(Some(complaint), |stage| {
            let mut offender = stage.raw();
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

/// Returns whether the client is still connected afterwards.
fn repeat(client: &mut Client, times: usize, mut act: impl FnMut(&Client)) -> bool {
    let mut batches = (0..times).step_by(200).map(|done| (times - done).min(200));
    batches.all(|count| {
        (0..count).for_each(|_| act(client));
        client.try_roundtrip()
    })
}

/// It takes no memory until it is touched.
fn sparse_pool(client: &Client, bytes: i32) -> (WlShmPool, File) {
    let file = File::from(rustix::fs::memfd_create("test", rustix::fs::MemfdFlags::CLOEXEC).unwrap());
    file.set_len(bytes as u64).unwrap();
    (client.shm.create_pool(file.as_fd(), bytes, &client.handle, log()), file)
}
