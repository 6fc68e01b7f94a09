//! From frame callback to glass, for a client that changes 64x64 pixels of a 1920x1080 window.
//!
//!     cargo bench --bench latency [-- --plot FILE.svg]

mod plot;
#[path = "../../tests/support/mod.rs"]
mod support;

use rustix::time::{ClockId, clock_gettime};
use support::{
    client::{Outcome, heard, outcome},
    compositor::{BINARY, Compositor, Sandbox},
    picture::{BLUE, RED},
};

const WARM_UP: f64 = 1500.0;
const MEASURED: f64 = 4000.0;

/// In milliseconds from the start of the run.
struct Frame {
    woke: f64,
    committed: f64,
    shown: f64,
    /// A refresh passed without a new frame before this one.
    late: bool,
}

fn now() -> f64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 / 1e6
}

/// `work` says how long the client spins for in a frame that begins at a given time.
fn animate(hertz: u32, timing: &str, duration: f64, work: impl Fn(f64) -> f64) -> Vec<Frame> {
    let (sandbox, mode) = (Sandbox::new(), format!("1920x1080@{hertz}"));
    let arguments = ["--headless", "--ready-fd", "1", "--mode", &mode, "--timing", timing];
    let compositor = Compositor::spawn(&sandbox, sandbox.command(BINARY).args(arguments));
    let mut client = compositor.client();
    let window = client.window("latency");
    client.paint(&window.surface, window.size(), RED);
    let buffers =
        [RED, BLUE].map(|patch| client.buffer(window.size(), |x, y| if x.max(y) < 64 { patch } else { RED }));
    let (start, mut drawn) = (now(), Vec::new());
    for buffer in buffers.iter().cycle().take_while(|_| now() < start + duration) {
        let woke = now() - start;
        while now() - start < woke + work(woke) {}
        window.surface.attach(Some(buffer), 0, 0);
        window.surface.damage_buffer(0, 0, 64, 64);
        let (callback, feedback) = (client.frame(&window.surface), client.feedback(&window.surface));
        window.surface.commit();
        drawn.push((woke, now() - start, feedback));
        client.until(|| heard(&callback));
    }
    client.until(|| drawn.iter().all(|(.., feedback)| outcome(feedback).is_some()));
    let mut frames: Vec<Frame> = Vec::new();
    for (woke, committed, feedback) in drawn {
        if let Some(Outcome::Presented(presented)) = outcome(&feedback) {
            let shown = presented.time as f64 / 1e6 - start;
            let late = frames.last().is_some_and(|last| shown - last.shown > 1500.0 / f64::from(hertz));
            frames.push(Frame { woke, committed, shown, late });
        }
    }
    frames
}

fn print_row(hertz: u32, timing: &str, work: f64) {
    let mut frames = animate(hertz, timing, WARM_UP + MEASURED, |_| work);
    frames.retain(|frame| frame.woke >= WARM_UP);
    let mut latencies: Vec<_> = frames.iter().map(|frame| frame.shown - frame.woke).collect();
    latencies.sort_by(f64::total_cmp);
    let (count, late) = (frames.len(), frames.iter().filter(|frame| frame.late).count());
    let (fps, late) = (count as f64 * 1e3 / MEASURED, 100.0 * late as f64 / count as f64);
    let (p50, p99) = (latencies[count / 2], latencies[count * 99 / 100]);
    println!("{timing:8} {hertz:4} {work:7} {fps:6.1} {late:6.1} {p50:6.2} {p99:6.2}");
}

fn main() {
    if let Some(path) = std::env::args().skip_while(|argument| argument != "--plot").nth(1) {
        let frames =
            animate(
                60,
                "adaptive",
                20_000.0,
                |time| if (5000.0..8000.0).contains(&time) { 9.0 } else { 2.0 },
            );
        return std::fs::write(path, plot::svg(&frames)).expect("a writable file");
    }
    println!("timing     Hz work_ms    fps late_% p50_ms p99_ms");
    for (hertz, work) in [(60, 0.0), (60, 5.0), (60, 10.0), (60, 14.0), (144, 0.0), (240, 0.0)] {
        print_row(hertz, "adaptive", work);
    }
    print_row(60, "safe", 0.0);
}
