//! The `window` back end, under Xvfb and inside other compositors. Pixels are read from the host.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use rustix::process::Signal;
use wayland_client::{
    WEnum,
    protocol::{
        wl_keyboard::{self, KeyState, WlKeyboard},
        wl_pointer::{self, Axis, ButtonState, WlPointer},
        wl_seat::WlSeat,
    },
};

use crate::{
    layer_rig::{show, try_to_show, wait_until_asleep},
    support::{
        client::{Client, Outcome, Window, attach, events, heard, log, outcome, peek},
        compositor::{Compositor, Running, Sandbox, eventually, require, text},
        picture::{BLUE, Colour, GREEN, Picture, RED},
    },
};

const KEY_A: u32 = 30;
const KEY_LEFTSHIFT: u32 = 42;
const KEY_B: u32 = 48;
const BTN_LEFT: u32 = 0x110;
const BTN_RIGHT: u32 = 0x111;

/// An X server of 640x480, without a window manager.
struct Xvfb {
    server: Running,
    sandbox: Sandbox,
    display: String,
}

impl Xvfb {
    fn start() -> Self {
        for (program, package) in [("Xvfb", "xvfb"), ("xdotool", "xdotool"), ("xwd", "x11-apps")] {
            require(program, package);
        }
        let (sandbox, mut number) = (Sandbox::new(), String::new());
        let mut command = sandbox.command("Xvfb");
        command.args(["-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "640x480x24"]);
        let mut server = Running::spawn(command.stdout(Stdio::piped()).stderr(Stdio::null()));
        BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut number).unwrap();
        assert!(!number.is_empty(), "Xvfb did not start");
        Self { server, sandbox, display: format!(":{}", number.trim()) }
    }

    fn command(&self) -> Command {
        let mut command = self.sandbox.compositor();
        command.env("DISPLAY", &self.display).args(["--mode", "320x240"]);
        command
    }

    /// It is at the top left, with the pointer outside it.
    fn compositor(&self) -> Compositor {
        self.xdotool("mousemove 600 400");
        Compositor::spawn(&self.sandbox, &mut self.command())
    }

    fn run(&self, program: &str, arguments: &str) -> Vec<u8> {
        let mut command = self.sandbox.command(program);
        let output = command.env("DISPLAY", &self.display).args(arguments.split(' ')).output().unwrap();
        assert!(output.status.success(), "{program} {arguments}: {}", text(&output.stderr));
        output.stdout
    }

    fn xdotool(&self, arguments: &str) {
        self.run("xdotool", arguments);
    }

    fn on_window(&self, action: &str) {
        self.xdotool(&format!("search --name ^vkflinger$ {action}"));
    }

    fn screen(&self) -> Picture {
        let dump = self.run("xwd", "-root -silent");
        Picture::from_bgra(640, 480, &dump[dump.len() - 640 * 480 * 4..])
    }
}

fn wait_for_rectangle(screen: impl Fn() -> Picture, colour: Colour, (width, height): (i32, i32)) {
    eventually(&format!("the host showed {width}x{height} of {colour:08x}"), || {
        let picture = screen();
        let filled = picture.count(|other| other == colour) == (width * height) as usize;
        picture.bounds_of(colour).filter(|bounds| filled && bounds[2..] == [width, height])
    });
}

/// A compositor in a window of `host`.
fn inside(host: &Compositor) -> Compositor {
    Compositor::spawn(&host.sandbox, host.sandbox.compositor().env("WAYLAND_DISPLAY", &host.socket))
}

/// A client with one window, which is shown.
struct TestClient {
    client: Client,
    window: Window,
    keyboard: WlKeyboard,
    pointer: WlPointer,
}

impl TestClient {
    fn new(compositor: &Compositor, size: (i32, i32)) -> Self {
        let mut client = compositor.client();
        let seat: WlSeat = client.bind();
        let (keyboard, pointer) =
            (seat.get_keyboard(&client.handle, log()), seat.get_pointer(&client.handle, log()));
        let mut guest = Self { window: client.window("guest"), client, keyboard, pointer };
        guest.show_at(size, RED);
        guest
    }

    fn show_at(&mut self, size: (i32, i32), colour: Colour) {
        self.client.until(|| self.window.size() == size);
        show(&mut self.client, &self.window, colour);
    }

    fn expect_keys(&mut self, expected: &[(u32, bool)]) {
        let key = |event: &wl_keyboard::Event| match *event {
            wl_keyboard::Event::Key { key, state, .. } => {
                Some((key, state == WEnum::Value(KeyState::Pressed)))
            }
            _ => None,
        };
        self.client
            .until(|| peek(&self.keyboard, |events| events.iter().filter_map(key).count()) >= expected.len());
        assert_eq!(events(&self.keyboard).iter().filter_map(key).collect::<Vec<_>>(), expected);
    }

    fn expect_pointer(&mut self, expected: &[&str]) {
        let describe = |event: &wl_pointer::Event| match *event {
            wl_pointer::Event::Enter { surface_x: x, surface_y: y, .. }
            | wl_pointer::Event::Motion { surface_x: x, surface_y: y, .. } => {
                Some(format!("at {x:.0},{y:.0}"))
            }
            wl_pointer::Event::Button { button, state, .. } => {
                let name =
                    [(BTN_LEFT, "left"), (BTN_RIGHT, "right")].iter().find(|known| known.0 == button)?.1;
                Some(format!(
                    "{name} {}",
                    if state == WEnum::Value(ButtonState::Pressed) { "down" } else { "up" }
                ))
            }
            wl_pointer::Event::Axis { axis: WEnum::Value(Axis::VerticalScroll), value, .. } => {
                Some(format!("scroll {value}"))
            }
            wl_pointer::Event::Leave { .. } => Some("gone".into()),
            _ => None,
        };
        let heard = || {
            let mut heard: Vec<_> =
                peek(&self.pointer, |events| events.iter().filter_map(describe).collect());
            // winit takes both the press and the release of a faked wheel button for a notch.
            heard.dedup_by(|a, b| a == b && (a.starts_with("at") || a.starts_with("scroll")));
            heard
        };
        self.client.until(|| heard().last().map(String::as_str) == expected.last().copied());
        assert_eq!(heard(), expected);
        events(&self.pointer);
    }
}

fn assert_input_reaches(guest: &mut TestClient, x: &Xvfb) {
    x.on_window("windowfocus --sync");
    x.xdotool("key a");
    guest.expect_keys(&[(KEY_A, true), (KEY_A, false)]);
    // Long enough for the host to repeat it.
    x.xdotool("keydown b sleep 1 keyup b");
    guest.expect_keys(&[(KEY_B, true), (KEY_B, false)]);

    x.xdotool("mousemove 100 50");
    guest.expect_pointer(&["at 100,50"]);
    x.xdotool("click 1 click 3 click 5 click 4 mousemove 600 400");
    guest.expect_pointer(&[
        "left down",
        "left up",
        "right down",
        "right up",
        "scroll 15",
        "scroll -15",
        "gone",
    ]);
}

/// Frames are discarded, and yet the client is called back and screenshots are taken.
fn assert_goes_on_unseen(guest: &mut TestClient, compositor: &Compositor) {
    for _ in 0..4 {
        let callback = guest.client.frame(&guest.window.surface);
        assert_eq!(try_to_show(&mut guest.client, &guest.window, GREEN), Outcome::Discarded);
        guest.client.until(|| heard(&callback));
    }
    assert_eq!(compositor.screenshot().centre(), GREEN);
}

fn assert_ends(mut compositor: Compositor, reason: &str) {
    assert!(compositor.wait().success());
    assert!(compositor.log().contains(reason), "{}", compositor.log());
    assert!(!compositor.socket.exists());
}

#[test]
fn on_x11_auto_takes_a_window_of_the_size_asked_for_and_then_sleeps() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    assert!(compositor.log().contains("chose the window back end"));
    let mut guest = TestClient::new(&compositor, (320, 240));
    wait_for_rectangle(|| x.screen(), RED, (320, 240));
    assert_eq!(show(&mut guest.client, &guest.window, BLUE).flags & 2, 0, "X11 gives no hardware clock");
    wait_for_rectangle(|| x.screen(), BLUE, (320, 240));
    wait_until_asleep(&compositor);
}

#[test]
fn on_x11_the_display_follows_the_window_and_the_window_follows_ctl() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    let mut guest = TestClient::new(&compositor, (320, 240));
    (330..400).step_by(10).for_each(|width| x.on_window(&format!("windowsize {width} 250")));
    x.on_window("windowsize 401 303");
    guest.show_at((401, 303), GREEN);
    wait_for_rectangle(|| x.screen(), GREEN, (401, 303));
    compositor.ctl(&["display", "set", "WINDOW-1", "--mode", "200x100"]);
    guest.show_at((200, 100), BLUE);
    wait_for_rectangle(|| x.screen(), BLUE, (200, 100));
}

#[test]
fn on_x11_a_hidden_window_holds_nobody_up_and_is_repainted_when_it_returns() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    let mut guest = TestClient::new(&compositor, (320, 240));
    x.on_window("windowunmap --sync");
    (0..5).for_each(|_| _ = try_to_show(&mut guest.client, &guest.window, GREEN));
    x.on_window("windowmap --sync");
    wait_for_rectangle(|| x.screen(), GREEN, (320, 240));
}

#[test]
fn on_x11_keys_clicks_and_the_wheel_reach_the_client() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    assert_input_reaches(&mut TestClient::new(&compositor, (320, 240)), &x);
}

#[test]
fn keys_that_are_held_are_released_when_the_window_loses_focus() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    let mut guest = TestClient::new(&compositor, (320, 240));
    x.on_window("windowfocus --sync");
    x.xdotool("keydown shift");
    guest.expect_keys(&[(KEY_LEFTSHIFT, true)]);
    x.on_window("windowunmap --sync");
    guest.expect_keys(&[(KEY_LEFTSHIFT, false)]);
}

#[test]
fn closing_the_window_ends_the_compositor() {
    let x = Xvfb::start();
    let compositor = x.compositor();
    let _guest = TestClient::new(&compositor, (320, 240));
    x.on_window("windowclose");
    assert_ends(compositor, "the window was closed");
}

#[test]
fn losing_the_x_server_ends_the_compositor_cleanly() {
    let mut x = Xvfb::start();
    let compositor = x.compositor();
    let _guest = TestClient::new(&compositor, (320, 240));
    wait_until_asleep(&compositor);
    // Killed, or it would destroy the window on its way out.
    x.server.0.kill().unwrap();
    assert_ends(compositor, "the desktop has gone");
}

#[test]
fn on_wayland_frames_are_timed_by_the_host() {
    let sandbox = Sandbox::new();
    let host = Compositor::spawn(&sandbox, sandbox.compositor().args(["--headless", "--mode", "320x240@50"]));
    let compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (320, 240));
    let display = &compositor.json("displays")[0];
    assert_eq!(
        (&display["backend"], &display["vsync_source"]),
        (&"window".into(), &"the host's wp_presentation".into())
    );
    assert_eq!(display["refresh_hz"], 50.0);
    for colour in [BLUE, GREEN, BLUE, GREEN] {
        let presented = show(&mut guest.client, &guest.window, colour);
        assert_eq!(presented.flags, 0, "a headless host claims nothing, so nor do we");
        let hosts = host.ctl(&["latency", "vkflinger"]);
        assert!(hosts.contains(&format!("\t{}\t", presented.time)), "{presented:?} is not among {hosts}");
    }
    wait_for_rectangle(|| host.screenshot(), GREEN, (320, 240));
    wait_until_asleep(&compositor);
}

#[test]
fn on_wayland_every_refresh_has_a_frame_although_the_host_takes_a_whole_period_to_show_one() {
    let sandbox = Sandbox::new();
    // As most desktops do, it composes at one vblank for the next, and then calls back.
    let slow = ["--headless", "--mode", "640x480@10", "--timing", "fixed:10,1"];
    let host = Compositor::spawn(&sandbox, sandbox.compositor().args(slow));
    let compositor = inside(&host);
    let TestClient { mut client, window, .. } = TestClient::new(&compositor, (640, 480));
    let (buffers, mut feedbacks) =
        ([GREEN, BLUE].map(|colour| client.buffer((640, 480), |_, _| colour)), Vec::new());
    let times = eventually("six refreshes in a row each showed a frame", || {
        let callback = client.frame(&window.surface);
        attach(&window.surface, &buffers[feedbacks.len() % 2]);
        feedbacks.push(client.commit(&window.surface));
        client.until(|| heard(&callback));
        let time = |feedback| {
            if let Outcome::Presented(shown) = outcome(feedback)? { Some(shown.time) } else { None }
        };
        let times: Vec<_> = feedbacks.iter().filter_map(time).collect();
        times.last_chunk::<6>().copied().filter(|last| last[5] - last[0] == 500_000_000)
    });
    let hosts = host.ctl(&["latency", "vkflinger"]);
    assert!(
        times.iter().all(|time| hosts.contains(&format!("\t{time}\t"))),
        "{times:?} are not among {hosts}"
    );
}

#[test]
fn on_wayland_the_display_takes_the_size_and_the_rate_that_the_host_gives() {
    let host = Compositor::start(&[]);
    let compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (640, 480));
    host.ctl(&["display", "set", "HEADLESS-1", "--mode", "401x303@30"]);
    guest.show_at((401, 303), BLUE);
    wait_for_rectangle(|| host.screenshot(), BLUE, (401, 303));
    eventually("the rate followed", || (compositor.json("displays")[0]["refresh_hz"] == 30.0).then_some(()));
}

#[test]
fn on_wayland_keys_clicks_and_the_wheel_reach_the_client() {
    let x = Xvfb::start();
    let host = x.compositor();
    let compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (320, 240));
    wait_for_rectangle(|| x.screen(), RED, (320, 240));
    assert_input_reaches(&mut guest, &x);
    x.xdotool("mousemove 100 50");
    guest.expect_pointer(&["at 100,50"]);
    eventually("the host drew no cursor", || (host.screenshot() == compositor.screenshot()).then_some(()));
}

#[test]
fn on_wayland_a_covered_window_holds_nobody_up() {
    let host = Compositor::start(&[]);
    let compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (640, 480));
    let cover = TestClient::new(&host, (640, 480));
    assert_goes_on_unseen(&mut guest, &compositor);
    cover.window.toplevel.destroy();
    cover.client.connection.flush().unwrap();
    wait_for_rectangle(|| host.screenshot(), GREEN, (640, 480));
}

#[test]
fn on_wayland_a_host_that_never_calls_back_holds_up_neither_clients_nor_the_exit() {
    let host = Compositor::start(&[]);
    let mut compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (640, 480));
    host.signal(Signal::STOP);
    assert_goes_on_unseen(&mut guest, &compositor);
    compositor.signal(Signal::TERM);
    assert!(compositor.wait().success());
    host.signal(Signal::CONT);
}

#[test]
fn losing_the_wayland_host_ends_the_compositor_cleanly() {
    let host = Compositor::start(&[]);
    let compositor = inside(&host);
    let mut guest = TestClient::new(&compositor, (640, 480));
    guest.client.fill(&guest.window, BLUE);
    drop(host);
    assert_ends(compositor, "the desktop has gone");
}

#[test]
fn in_weston_the_window_has_the_size_asked_for_and_weston_times_it() {
    require("weston", "weston");
    let sandbox = Sandbox::new();
    let mut weston = sandbox.command("weston");
    weston.args(["--backend=headless-backend.so", "--socket=weston", "--no-config", "--idle-time=0"]);
    let _weston = Running::spawn(weston.stdout(Stdio::null()).stderr(Stdio::null()));
    eventually("Weston listened", || {
        std::os::unix::net::UnixStream::connect(sandbox.path().join("weston")).ok()
    });
    let mut command = sandbox.compositor();
    command.env("WAYLAND_DISPLAY", "weston").args(["--backend", "window", "--mode", "320x240"]);
    let compositor = Compositor::spawn(&sandbox, &mut command);
    let mut guest = TestClient::new(&compositor, (320, 240));
    assert_eq!(compositor.json("displays")[0]["vsync_source"], "the host's wp_presentation");
    compositor.ctl(&["display", "set", "WINDOW-1", "--mode", "200x100"]);
    guest.show_at((200, 100), BLUE);
}

#[test]
fn auto_passes_over_a_wayland_desktop_that_is_not_there() {
    let x = Xvfb::start();
    let on_x11 = Compositor::spawn(&x.sandbox, x.command().env("WAYLAND_DISPLAY", "nobody"));
    assert_eq!(on_x11.json("displays")[0]["backend"], "window");
    let headless = Compositor::spawn(&x.sandbox, x.sandbox.compositor().env("WAYLAND_DISPLAY", "nobody"));
    assert_eq!(headless.json("displays")[0]["backend"], "headless");
    assert!(headless.log().contains("cannot start the window back end: WAYLAND_DISPLAY is nobody"));
}

#[test]
fn without_a_desktop_the_window_back_end_says_so() {
    let output = Sandbox::new().run(&["--backend", "window"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(text(&output.stderr).contains("neither WAYLAND_DISPLAY nor DISPLAY is set"));
}
