//! Lays out three programs as a dashboard, and every few seconds gives the large tile to the next.
//!
//!     vkflinger --mode 1280x720 -- cargo run --release --example dashboard [TURNS]
//!
//! It needs mpv, foot, and Qt 6's qml with QtQuick.

use std::{
    error::Error,
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use vkflinger::client::{Change, Client, Color, Property, Transaction};

const FILM: &str = "av://lavfi:mandelbrot=size=800x656:rate=10:start_scale=0.02:maxiter=400";
const MONITOR: &str = r#"while :; do
    printf '\033[H\033[2J\033[?25l\033[1;38;2;125;211;252m%s\033[0m\n\n' "$(date '+%A %-d %B, %T')"
    ps -C vkflinger,mpv,foot,qml -o comm:10,pcpu:6,rss:9=KiB,nlwp:9=THREADS
    printf '\n\033[1;38;2;249;168;212mLoad\033[0m  %s\n' "$(cut -d' ' -f1-3 /proc/loadavg)"
    printf '\033[1;38;2;249;168;212mUp\033[0m    %s' "$(uptime -p | cut -c4-)"
    sleep 1
done"#;
const TERMINAL: [&str; 5] = [
    "--config=/dev/null",
    "-ocolors.alpha=0.63",
    "-ocolors.background=0b1020",
    "-opad=30x30",
    "-ofont=monospace:pixelsize=17",
];
const QML: &str = "/usr/lib/qt6/bin/qml";
const GAUGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/gauge.qml");
/// Maps the film's colours onto the backdrop's.
const DUOTONE: [[f64; 4]; 3] = [[0.85, 0.0, 0.1, 0.03], [0.05, 0.2, 0.55, 0.03], [0.15, 0.35, 0.5, 0.18]];

/// Left, top, width and height.
type Tile = [f64; 4];
const TILES: [Tile; 3] =
    [[40.0, 40.0, 720.0, 640.0], [792.0, 40.0, 448.0, 304.0], [792.0, 376.0, 448.0, 304.0]];
const PAUSE: Duration = Duration::from_secs(4);
const TRANSITION_NS: f64 = 600e6;

struct Program {
    app_id: &'static str,
    process: Child,
}

impl Program {
    fn start(app_id: &'static str, command: &mut Command) -> Result<Self, String> {
        let process = command.stdin(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self { app_id, process: process.map_err(|error| format!("cannot run {app_id}: {error}"))? })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Discs of colour under a wide blur. Nothing in it moves, so it is blurred once.
fn backdrop() -> Transaction {
    let discs = [
        (0x4f46e5, -160.0, -260.0, 760),
        (0xdb2777, 700.0, 330.0, 720),
        (0x0891b2, 820.0, -300.0, 620),
        (0x7c3aed, 60.0, 480.0, 520),
    ];
    let disc = |(index, (rgb, x, y, side)): (usize, (u32, f64, f64, u32))| {
        let disc = Change::create(&format!("disc-{index}")).parent("backdrop").color(Color::rgb(rgb));
        disc.position(x, y).size(side, side).corner_radius(side.into()).alpha(0.8)
    };
    let night = Change::create("backdrop").color(Color::rgb(0x0b1020)).z(-1);
    let haze = Change::create("haze").parent("backdrop").blur(220.0);
    [night].into_iter().chain(discs.into_iter().enumerate().map(disc)).chain([haze]).collect()
}

/// The programs are asked for their new sizes, and all three land in one frame.
fn settle(programs: &[Program], turn: usize) -> Transaction {
    let place = |(index, program): (usize, &Program)| {
        let [x, y, width, height] = TILES[(index + turn) % TILES.len()];
        let window = Change::layer(program.app_id).position(x, y).size(width as u32, height as u32);
        window.unset(Property::Matrix).crop(0.0, 0.0, width, height).corner_radius(18.0).shadow(
            26.0,
            (0.0, 10.0),
            Color::rgba(0x0000_0088),
        )
    };
    programs.iter().enumerate().map(place).collect()
}

/// On the way, windows are only stretched: no program has to keep up.
fn between(programs: &[Program], turn: usize, progress: f64) -> Transaction {
    let eased = progress * progress * (3.0 - 2.0 * progress);
    let stretch = |(index, program): (usize, &Program)| {
        let [from, to] = [turn, turn + 1].map(|turn| TILES[(index + turn) % TILES.len()]);
        let [x, y, width, height] = [0, 1, 2, 3].map(|side| from[side] + (to[side] - from[side]) * eased);
        let window = Change::layer(program.app_id).position(x, y).z(i32::from(to == TILES[0]));
        window.matrix([width / from[2], 0.0, 0.0, height / from[3], 0.0, 0.0])
    };
    programs.iter().enumerate().map(stretch).collect()
}

fn animate(client: &mut Client, programs: &[Program], turn: usize) -> Result<(), Box<dyn Error>> {
    let start = client.next_vsync(None)?.expected_present_ns;
    loop {
        // Each step is worked out for the moment at which it will be seen.
        let shown_at = client.next_vsync(None)?.expected_present_ns;
        let progress = ((shown_at - start) as f64 / TRANSITION_NS).min(1.0);
        client.apply(&between(programs, turn, progress))?;
        if progress == 1.0 {
            return Ok(());
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let turns = std::env::args().nth(1).map_or(Ok(usize::MAX), |turns| turns.parse())?;
    let mut client = Client::connect()?;
    client.apply(&backdrop())?;
    let film = [
        "--no-config",
        "--really-quiet",
        "--vo=wlshm",
        "--no-osc",
        "--no-keepaspect-window",
        "--panscan=1",
        FILM,
    ];
    let programs = [
        Program::start("mpv", Command::new("mpv").args(film))?,
        Program::start("foot", Command::new("foot").args(TERMINAL).args(["sh", "-c", MONITOR]))?,
        Program::start(
            "org.qt-project.qml",
            Command::new(QML).args(["-platform", "wayland", "--software", GAUGE]),
        )?,
    ];
    for program in &programs {
        client.wait_for_window(program.app_id, Duration::from_secs(60))?;
    }
    client.apply(&Transaction::new().with(Change::layer("mpv").color_matrix(DUOTONE)))?;
    for turn in 0.. {
        let shown = client.apply(&settle(&programs, turn).wait())?;
        println!("layout {turn} reached the glass at {} ns", shown.presented_ns.unwrap_or_default());
        thread::sleep(PAUSE);
        if turn == turns {
            break;
        }
        animate(&mut client, &programs, turn)?;
    }
    Ok(())
}
