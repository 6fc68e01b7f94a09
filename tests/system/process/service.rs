//! Running unattended: restarting the program, and under a service manager.

use std::{
    fs,
    os::unix::net::UnixDatagram,
    process::Stdio,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::compositor::{BINARY, Compositor, Running, Sandbox, eventually, require, text};

const UNIT: &str = include_str!("../../../packaging/vkflinger@.service");
const SMALL: [&str; 3] = ["--headless", "--mode", "64x48"];

fn start(sandbox: &Sandbox, options: &[&str], script: &str) -> Compositor {
    Compositor::spawn(
        sandbox,
        sandbox.compositor().args(SMALL).args(options).args(["--", "sh", "-c", script]),
    )
}

fn lines(sandbox: &Sandbox, file: &str) -> Vec<String> {
    fs::read_to_string(sandbox.path().join(file)).unwrap_or_default().lines().map(Into::into).collect()
}

#[test]
fn a_failing_program_is_started_again_ever_more_slowly_until_it_succeeds() {
    let sandbox = Sandbox::new();
    sandbox.configure("[restart]\nwhen = 'on-failure'\ndelay_ms = 10\nmax_delay_ms = 30");
    let mut compositor = start(&sandbox, &[], "date +%s%N >>runs; [ $(wc -l <runs) = 4 ] || kill -SEGV $$");
    assert!(compositor.wait().success());
    let starts: Vec<i64> = lines(&sandbox, "runs").iter().map(|time| time.parse().unwrap()).collect();
    assert_eq!(starts.len(), 4);
    for (pair, delay) in starts.windows(2).zip([10, 20, 30]) {
        assert!(pair[1] - pair[0] >= delay * 1_000_000);
        assert!(compositor.log().contains(&format!("status 139; starting it again in {delay} ms")));
    }
}

#[test]
fn a_program_that_is_always_restarted_is_free_of_our_pinning_and_still_ends_on_a_signal() {
    let sandbox = Sandbox::new();
    sandbox.configure("restart.delay_ms = 1");
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let all = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).unwrap();
    let first = all.split(['\t', '-', ',']).nth(1).unwrap();
    let script = "grep Cpus_allowed_list /proc/$$/status >>runs; [ $(wc -l <runs) -lt 3 ] || exec sleep 100";
    let mut compositor = start(&sandbox, &["--restart", "always", "--cpus", first], script);
    eventually("it ran three times", || (lines(&sandbox, "runs").len() == 3).then_some(()));
    compositor.signal(Signal::TERM);
    assert_eq!(compositor.wait().code(), Some(143));
    assert_eq!(lines(&sandbox, "runs"), [all; 3]);
}

#[test]
fn the_wait_for_a_restart_ends_on_a_signal_or_when_restarting_is_switched_off() {
    for (by_signal, status) in [(true, 0), (false, 3)] {
        let sandbox = Sandbox::new();
        sandbox.configure("restart = { when = 'always', delay_ms = 600_000 }");
        let mut compositor = start(&sandbox, &[], "exit 3");
        eventually("it waited", || compositor.log().contains("again in 600000 ms").then_some(()));
        if by_signal {
            compositor.signal(Signal::TERM)
        } else {
            drop(sandbox.configure(""))
        }
        assert_eq!(compositor.wait().code(), Some(status));
    }
}

#[test]
fn a_program_that_cannot_be_run_at_all_is_not_tried_again() {
    let output =
        Sandbox::new().run(&[&SMALL[..], &["--restart", "always", "--", "no-such-program"]].concat());
    assert_eq!(output.status.code(), Some(127));
}

/// Returns the terminal, and the compositor that `wrapper` has started in it.
fn in_a_terminal(sandbox: &Sandbox, wrapper: &str) -> (Running, Pid) {
    require("script", "bsdutils");
    let command = format!("echo $$ >pid; exec {wrapper} '{BINARY}' {} --socket here 2>log", SMALL.join(" "));
    let mut terminal = sandbox.command("script");
    terminal.args(["-qc", &command, "/dev/null"]).env("SHELL", "/bin/sh");
    let terminal = Running::spawn(terminal.stdin(Stdio::piped()).stdout(Stdio::null()));
    await_line(sandbox, "listening");
    (terminal, Pid::from_raw(lines(sandbox, "pid")[0].parse().unwrap()).unwrap())
}

fn await_line(sandbox: &Sandbox, word: &str) {
    let is_logged = || lines(sandbox, "log").iter().any(|line| line.contains(word));
    eventually(&format!("it logged {word:?}"), || is_logged().then_some(()));
}

fn await_end(sandbox: &Sandbox) {
    eventually("it removed its socket", || (!sandbox.path().join("here").exists()).then_some(()));
}

#[test]
fn closing_the_terminal_ends_the_compositor_although_sighup_does_not() {
    let sandbox = Sandbox::new();
    let (mut terminal, compositor) = in_a_terminal(&sandbox, "");
    kill_process(compositor, Signal::HUP).unwrap();
    await_line(&sandbox, "reloaded");
    terminal.signal(Signal::KILL);
    await_end(&sandbox);
}

#[test]
fn under_nohup_the_compositor_outlives_its_terminal() {
    let sandbox = Sandbox::new();
    let (mut terminal, compositor) = in_a_terminal(&sandbox, "nohup");
    terminal.signal(Signal::KILL);
    await_line(&sandbox, "reloaded");
    kill_process(compositor, Signal::TERM).unwrap();
    await_end(&sandbox);
}

/// Stands in for systemd.
struct Manager(UnixDatagram);

impl Manager {
    fn start(sandbox: &Sandbox, script: &str) -> (Self, Compositor) {
        let (path, mut command) = (sandbox.path().join("notify"), sandbox.compositor());
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        command.env("NOTIFY_SOCKET", path).env("WATCHDOG_USEC", "4000").env_remove("WATCHDOG_PID");
        (Self(socket), Compositor::spawn(sandbox, command.args(SMALL).args(["--", "sh", "-c", script])))
    }

    fn next(&self) -> Option<String> {
        let mut message = [0; 64];
        self.0.recv(&mut message).ok().map(|len| text(&message[..len]).trim().into())
    }
}

#[test]
fn the_manager_hears_of_readiness_then_of_life_and_the_program_cannot_speak_for_us() {
    let sandbox = Sandbox::new();
    let (manager, compositor) = Manager::start(&sandbox, "env >draft; mv draft env; exec sleep 100");
    assert_eq!(manager.next().unwrap(), "READY=1");
    compositor.client().roundtrip();
    // More messages than the socket can queue, so the later ones come from an idle compositor.
    (0..600).for_each(|_| assert_eq!(manager.next().unwrap(), "WATCHDOG=1"));
    let environment =
        eventually("the program ran", || Some(lines(&sandbox, "env")).filter(|all| !all.is_empty()));
    assert!(
        !environment.iter().any(|line| line.starts_with("NOTIFY_SOCKET") || line.starts_with("WATCHDOG_"))
    );
}

#[test]
fn the_watchdog_goes_hungry_while_the_main_loop_hangs() {
    let (manager, compositor) = Manager::start(&Sandbox::new(), "exec sleep 100");
    assert_eq!(manager.next().unwrap(), "READY=1");
    let trace = |request| {
        // SAFETY: none of these requests reads or writes our memory.
        let result = unsafe { libc::ptrace(request, compositor.pid(), 0_usize, 0_usize) };
        assert_eq!(result, 0, "this test needs to trace its own child: {}", std::io::Error::last_os_error());
    };
    // This stops the main thread alone.
    trace(libc::PTRACE_SEIZE);
    trace(libc::PTRACE_INTERRUPT);
    // SAFETY: the status is not asked for.
    unsafe { libc::waitpid(compositor.pid() as i32, std::ptr::null_mut(), libc::__WALL) };
    manager.0.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    let start = Instant::now();
    while manager.next().is_some() {
        assert!(start.elapsed().as_secs() < 30, "something other than the main loop feeds the watchdog");
    }
    trace(libc::PTRACE_DETACH);
    assert_eq!(eventually("it was fed again", || manager.next()), "WATCHDOG=1");
}

#[test]
fn the_watchdog_is_fed_again_after_a_stop_of_many_intervals() {
    let (manager, compositor) = Manager::start(&Sandbox::new(), "exec sleep 100");
    assert_eq!(manager.next().unwrap(), "READY=1");
    compositor.freeze(Duration::from_millis(200));
    // More messages than the socket can queue, so some were sent after the stop.
    (0..600).for_each(|_| assert_eq!(manager.next().unwrap(), "WATCHDOG=1"));
}

#[test]
fn systemd_accepts_the_unit_and_we_accept_its_command() {
    require("systemd-analyze", "systemd");
    let sandbox = Sandbox::new();
    let unit = sandbox.write("vkflinger@tty7.service", UNIT.replace("/usr/local/bin/vkflinger", BINARY));
    let output = sandbox.command("systemd-analyze").args(["verify", "--man=no"]).arg(unit).output().unwrap();
    let complaints = text(&output.stderr);
    assert!(output.status.success() && !complaints.contains("vkflinger"), "{complaints}");

    let command =
        UNIT.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap().replace("$PROGRAM", "true");
    let arguments: Vec<_> = SMALL.into_iter().chain(command.split(' ').skip(1)).collect();
    assert!(sandbox.run(&arguments).status.success());
}
