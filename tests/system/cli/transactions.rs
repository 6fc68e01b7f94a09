//! Transactions, displays and recordings through the built binary and the Rust client.

use std::{
    fs,
    io::{BufRead, BufReader},
    path::Path,
    process::Stdio,
    time::Duration,
};

use vkflinger::client::{Change, Client, Color, Property, Transaction};

use crate::support::{
    client::{Client as Program, Window},
    compositor::{BINARY, Compositor, Running, Sandbox, eventually, require, text},
    picture::{BLACK, BLUE, GREEN, RED, WHITE, close},
};

/// With a white window that is called foot.
fn start() -> (Compositor, Program, Window) {
    let compositor = Compositor::start(&[]);
    let mut program = compositor.client();
    let window = program.window("foot");
    program.fill(&window, WHITE);
    compositor.ctl(&["wait", "--app-id", "foot"]);
    (compositor, program, window)
}

fn save_image(path: &Path, format: image::ImageFormat) {
    image::RgbImage::from_pixel(8, 4, image::Rgb([0, 255, 0])).save_with_format(path, format).unwrap();
}

fn apply(compositor: &Compositor, contents: impl AsRef<[u8]>) -> Result<String, String> {
    let file = compositor.sandbox.write("layout.json", contents);
    let output = compositor.try_ctl(&["apply", file.to_str().unwrap()]);
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved_and_a_fault_names_its_line() {
    let (compositor, _program, _window) = start();
    apply(&compositor, r#"{"changes": [{"create": "é"}]}"#).unwrap();
    let saved = |x: usize| {
        format!(
            "\u{feff}{{\"changes\": [\r\n{{\"layer\": \"é\", \"color\": \"#00f\", \"size\": [{x}, 1]}}]}}\r\n"
        )
    };
    let utf16 = |x| saved(x).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (width, bytes) in [(1, saved(1).into_bytes()), (2, utf16(2))] {
        apply(&compositor, bytes).unwrap();
        assert_eq!(compositor.screenshot().count(|colour| colour == BLUE), width);
    }
    let problem =
        apply(&compositor, "{\"changes\": [\n{\"layer\": \"foot\",\n \"alpha\": NaN}]}").unwrap_err();
    assert!(problem.contains("layout.json: changes[0].alpha: not a finite number at line 3"), "{problem}");
}

#[test]
fn images_are_known_by_their_contents_and_a_broken_one_refuses_the_transaction() {
    let (compositor, _program, _window) = start();
    save_image(&compositor.sandbox.path().join("photo.png"), image::ImageFormat::Jpeg);
    apply(&compositor, r#"{"changes": [{"create": "photo", "image": "photo.png", "position": [5, 5]}]}"#)
        .unwrap();
    assert_eq!(compositor.screenshot().bounds(|colour| close(colour, GREEN, 4)), Some([5, 5, 8, 4]));
    for (file, fault) in [("layout.json", "neither a PNG nor a JPEG"), ("/dev/zero", "not a file")] {
        let request =
            format!(r#"{{"changes": [{{"remove": "photo"}}, {{"create": "other", "image": "{file}"}}]}}"#);
        assert!(apply(&compositor, request).unwrap_err().contains(fault));
    }
    assert!(compositor.ctl(&["layers"]).contains("photo"));
}

#[test]
fn the_rust_client_sets_every_property_and_hears_when_it_was_shown() {
    let (compositor, _program, _window) = start();
    let mut client = Client::connect_to(&compositor.socket).unwrap();
    client.wait_for_window("foot", Duration::from_secs(60)).unwrap();
    let logo = compositor.sandbox.path().join("logo.png");
    save_image(&logo, image::ImageFormat::Png);
    let swap_red_and_blue = [[0.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]];
    let card =
        Change::create("card").color(Color::rgb(0xff0000)).color_matrix(swap_red_and_blue).size(40, 40);
    let due = client.next_vsync(None).unwrap().expected_present_ns + 50_000_000;
    let transaction = Transaction::new()
        .with(
            Change::create("group")
                .display("HEADLESS-1")
                .position(10.0, 20.0)
                .matrix([2.0, 0.0, 0.0, 1.0, 0.0, 0.0]),
        )
        .with(card.parent("group").crop(0.0, 0.0, 10.0, 10.0).relative_to("foot").z(1).input(false))
        .with(Change::create("logo").image(&logo).stack(0).position(100.0, 0.0))
        .with(Change::create("copy").mirror("logo").position(200.0, 0.0).secure(true))
        .with(Change::create("unseen").mirror_display("HEADLESS-1").visible(false).alpha(0.5).blur(3.0))
        .with(Change::layer("unseen").corner_radius(2.0).shadow(2.0, (1.0, 1.0), Color::rgba(0x80)));
    let applied = client.apply(&transaction.present_at(due).wait()).unwrap();
    assert!(applied.presented_ns.unwrap() >= due);
    let picture = compositor.screenshot();
    assert_eq!(
        [BLUE, GREEN, BLACK].map(|colour| picture.bounds_of(colour)),
        [[10, 20, 20, 10], [100, 0, 8, 4], [200, 0, 8, 4]].map(Some)
    );

    let refused = client.apply(&Transaction::new().with(Change::layer("card").alpha(f64::NAN))).unwrap_err();
    assert!(refused.to_string().contains("changes[0].alpha"), "{refused}");
    let undo = [Change::layer(applied.layers["card"]).unset(Property::ColorMatrix), Change::remove("copy")];
    client.apply(&undo.into_iter().collect()).unwrap();
    assert_eq!((client.layers().unwrap().len(), compositor.screenshot().at(10, 20)), (5, RED));
}

#[test]
fn ffmpeg_reads_a_recording_that_was_interrupted() {
    require("ffmpeg", "ffmpeg");
    let (compositor, _program, _window) = start();
    apply(&compositor, r##"{"changes": [{"create": "half", "color": "#3080c0", "size": [320, 480]}]}"##)
        .unwrap();
    let (film, still) =
        (compositor.sandbox.path().join("film.y4m"), compositor.sandbox.path().join("still.png"));
    let frame_len = 6 + 640 * 480 * 3 / 2;
    let mut recorder = Running::spawn(compositor.command(BINARY).args(["ctl", "record"]).arg(&film));
    eventually("five frames", || fs::metadata(&film).ok().filter(|film| film.len() > 5 * frame_len));
    recorder.signal(rustix::process::Signal::INT);
    assert!(recorder.wait().success());
    let header = fs::read(&film).unwrap().iter().position(|&byte| byte == b'\n').unwrap() as u64 + 1;
    assert_eq!(fs::metadata(&film).unwrap().len() % frame_len, header);
    let mut ffmpeg = compositor.command("ffmpeg");
    assert!(
        ffmpeg
            .args(["-v", "error", "-sseof", "-0.02", "-i"])
            .arg(&film)
            .args(["-frames:v", "1"])
            .arg(&still)
            .status()
            .unwrap()
            .success()
    );
    let picture = crate::support::picture::Picture::open(&still);
    assert!(
        close(picture.at(100, 100), 0xff30_80c0, 3) && close(picture.at(500, 100), WHITE, 3),
        "{picture:?}"
    );
}

#[test]
fn a_recording_ends_on_time_although_its_next_frame_is_far_off() {
    let (compositor, _program, _window) = start();
    let record = ["ctl", "record", "film.y4m", "--rate", "100000", "--seconds", "0.2"];
    assert!(Running::spawn(compositor.command(BINARY).args(record)).wait().success());
    assert!(fs::read(compositor.sandbox.path().join("film.y4m")).unwrap().starts_with(b"YUV4MPEG2"));
}

#[test]
fn events_print_a_clients_title_as_text() {
    let (compositor, mut program, window) = start();
    let mut events =
        Running::spawn(compositor.command(BINARY).args(["ctl", "events"]).stdout(Stdio::piped()));
    let mut lines = BufReader::new(events.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.next().unwrap().starts_with("state focus="));
    window.toplevel.set_title("a\u{1b}[2J\u{9b}\nb".into());
    program.roundtrip();
    let changed = lines.find(|line| line.starts_with("layer-changed") && line.contains("title=")).unwrap();
    assert!(changed.contains("b\" pid=") && !changed.contains(char::is_control), "{changed:?}");
}

#[test]
fn the_dashboard_example_lays_out_three_programs_and_moves_them_on() {
    [("mpv", "mpv"), ("foot", "foot"), ("ps", "procps")]
        .into_iter()
        .for_each(|(program, package)| require(program, package));
    let sandbox = Sandbox::new();
    let compositor =
        Compositor::spawn(&sandbox, sandbox.compositor().args(["--headless", "--mode", "1280x720"]));
    let example = Path::new(BINARY).with_file_name("examples/dashboard");
    assert!(example.exists(), "{example:?} is missing; `cargo test` builds it");
    let mut dashboard = Running::spawn(compositor.command(example).arg("1").stdout(Stdio::piped()));
    let mut layouts = BufReader::new(dashboard.0.stdout.take().unwrap()).lines();
    let mut client = Client::connect_to(&compositor.socket).unwrap();
    for place in [[40, 40], [792, 40]] {
        assert!(layouts.next().unwrap().unwrap().contains("reached the glass"));
        assert_eq!(
            client.layers().unwrap().iter().find(|layer| layer.name == "mpv").unwrap().position,
            place
        );
        assert!(compositor.screenshot().distinct_colours() > 1000);
    }
    assert!(dashboard.wait().success());
}
