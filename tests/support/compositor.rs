//! The built binary, run as a user would run it, in a folder of its own.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Output, Stdio},
    rc::Rc,
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, prlimit};
use serde_json::Value;
use tempfile::TempDir;

use super::{client::Client, picture::Picture};

pub const BINARY: &str = env!("CARGO_BIN_EXE_vkflinger");

/// Polls until `check` gives something. The limit only ever ends a test that has failed.
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened that {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Fails the test, naming the package, if `program` is not installed.
pub fn require(program: &str, package: &str) {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).any(|folder| folder.join(program).is_file());
    assert!(found, "this test needs {program}, from Debian's package {package}; `make test` installs it");
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// A home, runtime and temporary folder all in one, so that tests never meet each other or a desktop.
#[derive(Clone)]
pub struct Sandbox(Rc<TempDir>);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(Rc::new(tempfile::Builder::new().prefix("vkf").tempdir().unwrap()));
        // Without a file, foot ignores the options that override it.
        sandbox.write("etc/foot/foot.ini", "");
        sandbox
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        let desktop = ["WAYLAND_DISPLAY", "WAYLAND_SOCKET", "DISPLAY", "DBUS_SESSION_BUS_ADDRESS"];
        let homes = ["XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"];
        for name in desktop.into_iter().chain(homes).chain(["NOTIFY_SOCKET", "CACHE_DIRECTORY"]) {
            command.env_remove(name);
        }
        command.env("XDG_CONFIG_DIRS", self.path().join("etc"));
        command.envs(["HOME", "XDG_RUNTIME_DIR", "TMPDIR"].map(|name| (name, self.path())));
        command.env("LC_ALL", "C.UTF-8").current_dir(self.path()).stdin(Stdio::null());
        // `nohup` and a shell's `&` leave these ignored, which every child would inherit.
        let heed_signals = || {
            for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT] {
                // SAFETY: the default action runs no code of ours.
                unsafe { libc::signal(signal, libc::SIG_DFL) };
            }
            Ok(())
        };
        // SAFETY: `signal` is async-signal-safe.
        unsafe { command.pre_exec(heed_signals) };
        command
    }

    /// Writes a file in one step, and the folders that it needs.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let (path, draft) = (self.path().join(name), self.path().join("draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, contents).unwrap();
        fs::rename(&draft, &path).unwrap();
        path
    }

    /// Writes the user's configuration file.
    pub fn configure(&self, toml: impl AsRef<[u8]>) -> PathBuf {
        self.write(".config/vkflinger/config.toml", toml)
    }

    /// Prepares a compositor for [`Compositor::panic`].
    pub fn with_failing_clock<'a>(&self, compositor: &'a mut Command) -> &'a mut Command {
        self.preload(compositor, include_str!("failing_clock.c")).env("RUST_BACKTRACE", "0")
    }

    /// Compiles `source`, which is C, and has `command` load it.
    pub fn preload<'a>(&self, command: &'a mut Command, source: &str) -> &'a mut Command {
        require("cc", "gcc");
        self.write("shim.c", source);
        assert!(
            self.command("cc")
                .args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"])
                .status()
                .unwrap()
                .success()
        );
        command.env("LD_PRELOAD", self.path().join("shim.so"))
    }

    /// The compositor under validation. Add arguments, and give it to [`Compositor::spawn`].
    pub fn compositor(&self) -> Command {
        let mut command = self.command(BINARY);
        command.args(["--validate", "--ready-fd", "1"]);
        command
    }

    /// Runs the binary to its end.
    pub fn run(&self, arguments: &[&str]) -> Output {
        self.command(BINARY).args(arguments).output().unwrap()
    }
}

/// A process that a test has started, and that is ended when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.0.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = kill_process(Pid::from_child(&self.0), signal);
        }
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ended", || self.0.try_wait().unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.signal(Signal::TERM);
        let start = Instant::now();
        while self.0.try_wait().is_ok_and(|status| status.is_none()) {
            if start.elapsed() > Duration::from_secs(5) {
                self.signal(Signal::KILL);
            }
            thread::sleep(Duration::from_millis(10));
        }
    }
}

/// A running compositor. When dropped it is ended, and the test fails if it has logged an error.
pub struct Compositor {
    pub sandbox: Sandbox,
    pub socket: PathBuf,
    process: Child,
    log: PathBuf,
}

impl Compositor {
    /// Headless at 640x480, with these further arguments.
    pub fn start(arguments: &[&str]) -> Self {
        let sandbox = Sandbox::new();
        Self::spawn(&sandbox, sandbox.compositor().args(["--headless", "--mode", "640x480"]).args(arguments))
    }

    /// Returns once it is ready.
    pub fn spawn(sandbox: &Sandbox, command: &mut Command) -> Self {
        let (file, log): (File, _) =
            tempfile::Builder::new().prefix("log").tempfile_in(sandbox.path()).unwrap().keep().unwrap();
        let mut process = command.stdout(Stdio::piped()).stderr(file).spawn().unwrap();
        let (mut output, mut address) = (BufReader::new(process.stdout.take().unwrap()), String::new());
        output.read_line(&mut address).unwrap();
        thread::spawn(move || std::io::copy(&mut output, &mut std::io::sink()));
        let compositor =
            Self { socket: sandbox.path().join(address.trim_end()), sandbox: sandbox.clone(), process, log };
        assert!(!address.is_empty(), "the compositor ended before it was ready");
        compositor
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn log(&self) -> String {
        text(&fs::read(&self.log).unwrap())
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.socket)
    }

    /// A program that will connect to this compositor.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.sandbox.command(program);
        command.env("WAYLAND_DISPLAY", &self.socket);
        command
    }

    pub fn try_ctl(&self, arguments: &[&str]) -> Output {
        self.command(BINARY).arg("ctl").args(arguments).output().unwrap()
    }

    fn ctl_bytes(&self, arguments: &[&str]) -> Vec<u8> {
        let output = self.try_ctl(arguments);
        assert!(output.status.success(), "ctl {arguments:?}: {}", text(&output.stderr));
        output.stdout
    }

    pub fn ctl(&self, arguments: &[&str]) -> String {
        text(&self.ctl_bytes(arguments))
    }

    pub fn json(&self, command: &str) -> Value {
        serde_json::from_str(&self.ctl(&[command, "--json"])).unwrap()
    }

    pub fn screenshot(&self) -> Picture {
        self.screenshot_with(&[])
    }

    pub fn screenshot_with(&self, options: &[&str]) -> Picture {
        Picture::from_png(&self.ctl_bytes(&[&["screenshot", "-"], options].concat()))
    }

    /// The first screenshot that satisfies `wanted`.
    pub fn screenshot_when(&self, what: &str, wanted: impl Fn(&Picture) -> bool) -> Picture {
        eventually(what, || Some(self.screenshot()).filter(&wanted))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Stops every thread for this long.
    pub fn freeze(&self, time: Duration) {
        self.signal(Signal::STOP);
        let stat = || fs::read_to_string(format!("/proc/{}/stat", self.pid())).unwrap();
        eventually("the compositor stopped", || stat().contains(") T ").then_some(()));
        thread::sleep(time);
        self.signal(Signal::CONT);
    }

    /// Sets the compositor's soft limit of descriptors. `None` raises it to the hard limit.
    pub fn limit_descriptors(&self, limit: Option<u64>) {
        let maximum = getrlimit(Resource::Nofile).maximum;
        let limit = Rlimit { current: limit.or(maximum), maximum };
        prlimit(Some(Pid::from_child(&self.process)), Resource::Nofile, limit).unwrap();
    }

    /// Has the main loop panic, and checks that it has unwound to the end.
    pub fn panic(&mut self) {
        self.sandbox.write("break-the-clock", "");
        self.try_ctl(&["displays"]);
        assert_eq!(self.wait().code(), Some(101));
        let log = self.log();
        assert!(log.matches("panicked").count() == 1 && !log.contains("vkflinger: error:"), "{log}");
        fs::write(&self.log, "").unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.process.try_wait().unwrap().is_none()
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the compositor ended", || self.process.try_wait().unwrap())
    }
}

impl Drop for Compositor {
    fn drop(&mut self) {
        if thread::panicking() {
            let _ = self.process.kill();
            let _ = self.process.wait();
            return eprintln!("the compositor's log:\n{}", self.log());
        }
        if self.is_running() {
            self.signal(Signal::TERM);
            let status = self.wait();
            assert!(status.code().is_some(), "the compositor ended with {status}:\n{}", self.log());
        }
        let log = self.log();
        assert!(!log.contains("vkflinger: error:") && !log.contains("panicked"), "{log}");
    }
}
