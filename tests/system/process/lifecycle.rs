//! Start-up, sockets, the child and the way out, on the built binary.

use std::{
    fs,
    os::unix::{
        fs::PermissionsExt,
        net::UnixListener,
        process::{CommandExt, ExitStatusExt},
    },
    path::Path,
    process::{Command, Output},
};

use rustix::process::{Pid, Signal, geteuid, kill_process};

use crate::support::compositor::{BINARY, Compositor, Running, Sandbox, eventually, require, text};

const NOBODY: u32 = 65534;

fn headless(sandbox: &Sandbox) -> Command {
    let mut command = sandbox.command(BINARY);
    command.args(["--headless", "--validate", "--mode", "64x48"]);
    command
}

fn finish(command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert!(!text(&output.stderr).contains("vkflinger: error:"), "{}", text(&output.stderr));
    output
}

fn run_script(sandbox: &Sandbox, script: &str) -> Output {
    finish(headless(sandbox).args(["--", "sh", "-c", script, BINARY]))
}

fn sockets_in(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.starts_with("wayland-")).collect()
}

#[track_caller]
fn assert_refused(output: &Output, reason: &str) {
    let message = text(&output.stderr);
    assert!(output.status.code() == Some(1) && message.lines().last().unwrap().contains(reason), "{message}");
}

/// Starts a compositor whose child runs `script`, and returns that child's pid too.
fn with_child(script: &str) -> (Compositor, Pid) {
    let compositor = Compositor::start(&[
        "--",
        "sh",
        "-c",
        &format!("{script}; echo $$ >pid; while :; do sleep 0.05; done"),
    ]);
    let pid = child_of(&compositor);
    (compositor, pid)
}

fn child_of(compositor: &Compositor) -> Pid {
    let read = || fs::read_to_string(compositor.sandbox.path().join("pid")).ok()?.trim().parse().ok();
    Pid::from_raw(eventually("the child started", read)).unwrap()
}

fn has_ended(pid: Pid) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "))
}

#[test]
fn the_main_job_works_as_the_readme_spells_it_even_without_a_runtime_folder() {
    require("foot", "foot");
    let sandbox = Sandbox::new();
    let script = r#""$0" --headless --validate -- foot -o colors.background=102030 &
        "$0" ctl wait --app-id foot && "$0" ctl screenshot foot.png; result=$?; kill $!; wait; exit $result"#;
    let output = finish(sandbox.command("sh").args(["-c", script, BINARY]).env_remove("XDG_RUNTIME_DIR"));
    assert!(output.status.success(), "{}", text(&output.stderr));
    let picture = crate::support::picture::Picture::open(&sandbox.path().join("foot.png"));
    assert_eq!((picture.size(), picture.centre()), ((1920, 1080), 0xff10_2030));
    let private = sandbox.path().join(format!("vkflinger-{}", geteuid().as_raw()));
    assert_eq!(fs::metadata(&private).unwrap().permissions().mode() & 0o777, 0o700);
    assert_eq!(sockets_in(&private), [""; 0]);
}

#[test]
fn the_childs_exit_status_becomes_ours_and_the_sockets_are_removed() {
    let sandbox = Sandbox::new();
    for (script, status) in [("exit 0", 0), ("exit 42", 42), ("kill -SEGV $$", 139)] {
        assert_eq!(run_script(&sandbox, script).status.code(), Some(status));
    }
    for (program, status) in [("no-such-program", 127), ("/dev/null", 126)] {
        let output = finish(headless(&sandbox).args(["--", program]));
        assert_eq!(output.status.code(), Some(status));
        assert!(text(&output.stderr).contains(program));
    }
    assert_eq!(sockets_in(sandbox.path()), [""; 0]);
}

#[test]
fn we_leave_with_the_child_although_its_descendants_linger() {
    let output = run_script(&Sandbox::new(), "sleep 100 >/dev/null 2>&1 & echo $!");
    let lingering = Pid::from_raw(text(&output.stdout).trim().parse().unwrap()).unwrap();
    assert!(output.status.success() && !has_ended(lingering));
    kill_process(lingering, Signal::KILL).unwrap();
}

#[test]
fn we_stay_when_the_last_window_closes() {
    let (mut compositor, _) = with_child(":");
    let mut client = compositor.client();
    let window = client.window("brief");
    client.fill(&window, crate::support::picture::RED);
    compositor.ctl(&["wait"]);
    drop((client, window));
    eventually("the window went", || compositor.json("layers").as_array()?.is_empty().then_some(()));
    assert!(compositor.is_running());
}

#[test]
fn a_signal_reaches_a_child_that_has_no_window_and_ends_both() {
    for (signal, script, status) in
        [(Signal::TERM, ":", 143), (Signal::INT, ":", 130), (Signal::TERM, "trap 'exit 7' TERM", 7)]
    {
        let (mut compositor, child) = with_child(script);
        compositor.signal(signal);
        assert_eq!(compositor.wait().code(), Some(status));
        assert!(has_ended(child) && sockets_in(compositor.sandbox.path()).is_empty());
    }
}

#[test]
fn a_child_that_ignores_the_signal_is_killed() {
    let (mut compositor, child) = with_child("trap '' TERM");
    compositor.signal(Signal::TERM);
    assert_eq!((compositor.wait().code(), has_ended(child)), (Some(137), true));
}

#[test]
fn a_child_does_not_outlive_a_compositor_that_is_killed() {
    let (mut compositor, child) = with_child(":");
    compositor.signal(Signal::KILL);
    assert_eq!(compositor.wait().signal(), Some(9));
    eventually("the child ended", || has_ended(child).then_some(()));
}

#[test]
fn a_panic_leaves_neither_sockets_nor_the_child_behind() {
    let sandbox = Sandbox::new();
    let mut command = headless(&sandbox);
    command.args(["--ready-fd", "1", "--", "sh", "-c", "echo $$ >pid; exec sleep 100"]);
    let mut compositor = Compositor::spawn(&sandbox, sandbox.with_failing_clock(&mut command));
    let child = child_of(&compositor);
    compositor.panic();
    assert_eq!(sockets_in(sandbox.path()), [""; 0]);
    eventually("the child ended", || has_ended(child).then_some(()));
}

#[test]
fn the_child_has_default_signals_and_none_of_our_descriptors() {
    let sandbox = Sandbox::new();
    let inherit =
        r#"trap '' INT QUIT PIPE CHLD; exec "$0" --headless --validate --ready-fd 7 -- "$@" 7>/dev/null"#;
    let child = |program: &[&str]| {
        text(&finish(sandbox.command("bash").args(["-c", inherit, BINARY]).args(program)).stdout)
    };
    assert_eq!(
        child(&["grep", "-E", "Sig(Blk|Ign)", "/proc/self/status"]),
        "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n"
    );
    let inherited = sandbox.command("ls").arg("/proc/self/fd").output().unwrap();
    assert_eq!(child(&["ls", "/proc/self/fd"]), text(&inherited.stdout));
}

#[test]
fn ctl_run_by_the_child_finds_its_own_compositor_among_others() {
    let other = Compositor::start(&[]);
    let output = run_script(&other.sandbox, r#"echo $WAYLAND_DISPLAY; "$0" ctl displays"#);
    assert!(text(&output.stdout).starts_with("wayland-1\n") && text(&output.stdout).contains("64x48@60"));
}

#[test]
fn ctl_from_another_shell_finds_the_only_instance_and_never_guesses_between_two() {
    let first = Compositor::start(&[]);
    let sandbox = first.sandbox.clone();
    let ctl = |display: &str| {
        sandbox.command(BINARY).args(["ctl", "displays"]).env("WAYLAND_DISPLAY", display).output().unwrap()
    };
    let _desktop = UnixListener::bind(sandbox.path().join("desktop")).unwrap();
    assert!(ctl("").status.success() && ctl("desktop").status.success());
    assert_refused(&ctl("wayland-5"), "no vkflinger is listening on \"wayland-5\"");
    let second = Compositor::spawn(&sandbox, sandbox.compositor().args(["--headless", "--mode", "32x32"]));
    assert_refused(&ctl(""), "several are running");
    assert!(text(&sandbox.run(&["ctl", "--socket", "wayland-1", "displays"]).stdout).contains("32x32"));
    drop((first, second));
    assert_refused(&ctl(""), "no vkflinger is running");
}

#[test]
fn a_stale_socket_is_taken_over_and_a_live_one_never() {
    let mut first = Compositor::start(&["--socket", "panel"]);
    let sandbox = first.sandbox.clone();
    let again = || finish(headless(&sandbox).args(["--socket", "panel", "--", "true"]));
    assert_refused(&again(), "is in use");
    first.ctl(&["displays"]);
    first.signal(Signal::KILL);
    first.wait();
    assert!(first.socket.exists() && again().status.success());
}

#[test]
fn neither_a_listener_without_a_lock_nor_a_plain_file_is_removed() {
    let sandbox = Sandbox::new();
    let _listener = UnixListener::bind(sandbox.path().join("wayland-0")).unwrap();
    fs::write(sandbox.path().join("wayland-1"), "mine").unwrap();
    assert_eq!(text(&run_script(&sandbox, "echo $WAYLAND_DISPLAY").stdout), "wayland-2\n");
    assert_eq!(sockets_in(sandbox.path()).len(), 2);
}

#[test]
fn no_vulkan_driver_gives_one_line_saying_what_to_install() {
    for backend in ["auto", "headless"] {
        let nowhere = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, "/nonexistent.json"));
        let output =
            Sandbox::new().command(BINARY).args(["--backend", backend]).envs(nowhere).output().unwrap();
        assert_refused(&output, "mesa-vulkan-drivers");
        assert_eq!(text(&output.stderr).lines().count(), 1);
    }
}

#[test]
fn the_device_can_be_chosen_and_a_wrong_choice_lists_those_that_there_are() {
    let sandbox = Sandbox::new();
    let choose = |gpu| finish(headless(&sandbox).args(["--gpu", gpu, "--", "true"]));
    assert!(text(&choose("lavapipe").stderr).contains("composing on llvmpipe"));
    assert!(choose("0").status.success());
    assert_refused(&choose("voodoo"), "(llvmpipe");
}

#[test]
fn falling_back_to_lavapipe_is_said_aloud() {
    let drivers = fs::read_dir("/usr/share/vulkan/icd.d").unwrap().map(|entry| entry.unwrap().path());
    let lavapipe = drivers.filter(|path| path.to_string_lossy().contains("lvp_icd"));
    let only = std::env::join_paths(lavapipe).unwrap();
    let output = finish(headless(&Sandbox::new()).args(["--", "true"]).env("VK_ICD_FILENAMES", only));
    assert!(text(&output.stderr).contains("falling back to lavapipe"));
}

#[test]
fn impossible_settings_are_refused_before_any_socket_exists() {
    let sandbox = Sandbox::new();
    assert_refused(&sandbox.run(&["--headless", "--mode", "99999x10"]), "99999x10");
    assert_refused(&sandbox.run(&["--headless", "--ready-fd", "99"]), "--ready-fd 99");
    assert_refused(&sandbox.run(&["--ready-fd", "1", "--lease-fd", "3"]), "--lease-fd 3");
    assert_refused(&sandbox.run(&["--ready-fd", "1", "--lease-fd", "1"]), "the same descriptor");
    assert_refused(&sandbox.run(&["--headless", "--socket", "/nonexistent/socket"]), "/nonexistent/socket");
    assert_eq!(sockets_in(sandbox.path()), [""; 0]);
}

/// Each thread's name, scheduling policy and CPUs.
fn threads(pid: impl std::fmt::Display) -> Vec<(String, String, String)> {
    let describe = |task: fs::DirEntry| {
        // It may have ended meanwhile.
        let read = |file| fs::read_to_string(task.path().join(file)).ok();
        let policy = read("stat")?.rsplit(')').next()?.split_whitespace().nth(38)?.to_owned();
        let cpus =
            read("status")?.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:\t"))?.to_owned();
        Some((read("comm")?.trim().to_owned(), policy, cpus))
    };
    fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(describe).collect()
}

#[test]
fn real_time_and_affinity_are_the_main_loops_alone() {
    let (_, _, all_cpus) = threads("self").remove(0);
    let cpu = all_cpus.split(['-', ',']).next().unwrap();
    let compositor = Compositor::start(&["--realtime", "--cpus", cpu, "--", "sleep", "100"]);
    let _recorder = Running::spawn(compositor.command(BINARY).args(["ctl", "record", "film.y4m"]));
    eventually("it recorded", || fs::metadata(compositor.sandbox.path().join("film.y4m")).ok());
    compositor.screenshot();
    let permitted = Command::new("chrt").args(["-f", "2", "true"]).output().unwrap().status.success();
    assert_eq!(compositor.log().matches("SCHED_FIFO").count(), usize::from(!permitted));
    let (pid, mut others) = (compositor.pid(), threads(compositor.pid()));
    assert_eq!(others.remove(0), ("vkflinger".into(), u8::from(permitted).to_string(), cpu.into()));
    others.extend(threads(fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap().trim()));
    assert!(
        others.len() > 4 && others.iter().all(|(_, policy, cpus)| policy != "1" && *cpus == all_cpus),
        "{others:?}"
    );
}

#[test]
fn it_runs_without_privileges_and_warns_once_that_it_cannot_have_real_time() {
    let sandbox = Sandbox::new();
    // The build folder may be closed to another user.
    let copy = sandbox.path().join("vkflinger");
    assert!(Command::new("cp").arg(BINARY).arg(&copy).status().unwrap().success());
    let mut command = sandbox.command("bash");
    command
        .args([
            "-c",
            r#"ulimit -r 0; exec "$0" --headless --validate --realtime -- "$0" ctl screenshot shot.png"#,
        ])
        .arg(&copy);
    if geteuid().is_root() {
        std::os::unix::fs::chown(sandbox.path(), Some(NOBODY), None).unwrap();
        command.uid(NOBODY).gid(NOBODY);
    }
    let output = finish(&mut command);
    assert!(output.status.success() && sandbox.path().join("shot.png").exists(), "{}", text(&output.stderr));
    assert_eq!(text(&output.stderr).matches("warning: ").count(), 1, "{}", text(&output.stderr));
}
