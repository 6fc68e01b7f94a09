//! Checks that the compositor's CPU time follows what changes, and not the size of the scene.
//!
//!     cargo bench --bench scaling [-- NAME...]
//!
//! Each benchmark runs the same work in a small scene and in larger ones, and fails if the ratio of their
//! costs is above its target. `VKFLINGER` names a compositor to run in place of the one that Cargo built.

mod session;
#[path = "../../tests/support/mod.rs"]
mod support;
mod workloads;

use std::{path::PathBuf, process::ExitCode};

use clap::{Parser, ValueEnum};
use session::{Launcher, Shell};
use support::compositor::BINARY;
use workloads::{Animation, CursorMotion, OpenWindows, Pace, RoundTrip, Transactions, Workload};

#[derive(Parser)]
struct Arguments {
    /// The benchmarks to run. The default is all of them
    benchmarks: Vec<Benchmark>,
    /// Each cost is the median of this many rounds
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Cargo passes this.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Benchmark {
    /// A frame of a 64x64 animation, beside still layers and displays
    Animation,
    /// A cursor motion, one a frame
    Cursor,
    /// A transaction that moves a window by name, sent back to back
    Transaction,
    /// The same, one a frame, with the cost of that frame
    TransactionFrame,
    /// An idle Wayland round trip among 3,000 layers
    RoundTrip,
    /// A frame of a 64x64 animation beside 3,000 layers
    AnimationEvents,
    /// Opening windows in the kiosk shell
    OpenKiosk,
    /// Opening windows in the floating shell
    OpenFloating,
}

/// A row of the table.
struct Case {
    label: &'static str,
    workload: Box<dyn Workload>,
}

impl Case {
    fn new(label: &'static str, workload: impl Workload + 'static) -> Self {
        Self { label, workload: Box::new(workload) }
    }
}

impl Benchmark {
    /// The most that a case may cost, as a multiple of the first.
    fn target(self) -> f64 {
        match self {
            Self::Animation | Self::RoundTrip | Self::AnimationEvents => 1.5,
            Self::Cursor | Self::Transaction | Self::TransactionFrame => 3.0,
            Self::OpenKiosk | Self::OpenFloating => 12.0,
        }
    }

    /// Each case has a compositor of its own. The first is the baseline.
    fn cases(self, launcher: &Launcher) -> Vec<Case> {
        let kiosk = || launcher.start(Shell::Kiosk);
        let with_layers = |count| kiosk().with_still_layers(count);
        let transactions = |pace| {
            vec![
                Case::new("100 layers", Transactions::new(with_layers(100), pace)),
                Case::new("10,000 layers", Transactions::new(with_layers(10_000), pace)),
            ]
        };
        let open_windows = |shell| {
            vec![
                Case::new("25 windows", OpenWindows::new(launcher.start(shell), 25)),
                Case::new("250 windows", OpenWindows::new(launcher.start(shell), 250)),
            ]
        };
        match self {
            Self::Animation => vec![
                Case::new("alone", Animation::new(kiosk())),
                Case::new("1,000 still layers", Animation::new(with_layers(1000))),
                Case::new("10,000 still layers", Animation::new(with_layers(10_000))),
                Case::new("1,000 still subsurfaces", Animation::new(kiosk()).with_still_subsurfaces(1000)),
                Case::new("8 displays of 1,000 layers", Animation::new(kiosk().with_still_displays(8, 1000))),
            ],
            Self::Cursor => vec![
                Case::new("100 layers", CursorMotion::new(with_layers(100))),
                Case::new("10,000 layers", CursorMotion::new(with_layers(10_000))),
            ],
            Self::Transaction => transactions(Pace::BackToBack),
            Self::TransactionFrame => transactions(Pace::OnePerFrame),
            Self::RoundTrip => vec![
                Case::new("nothing pending", RoundTrip::new(with_layers(3000))),
                Case::new("ctl events", RoundTrip::new(with_layers(3000).with_event_subscriber())),
                Case::new("ctl wait", RoundTrip::new(with_layers(3000).with_pending_wait())),
            ],
            Self::AnimationEvents => vec![
                Case::new("nothing pending", Animation::new(with_layers(3000))),
                Case::new("ctl events", Animation::new(with_layers(3000).with_event_subscriber())),
            ],
            Self::OpenKiosk => open_windows(Shell::Kiosk),
            Self::OpenFloating => open_windows(Shell::Floating),
        }
    }

    /// Prints a row for each case, and returns how many missed the target.
    fn run(self, launcher: &Launcher, rounds: u32) -> usize {
        let mut cases = self.cases(launcher);
        let costs = median_costs(&mut cases, rounds);
        let value = self.to_possible_value().unwrap();
        let name = value.get_name();
        let target = self.target();
        let baseline = costs[0];
        println!("{name:17} {:26} {baseline:9.3}", cases[0].label);
        let mut misses = 0;
        for (case, cost) in cases.iter().zip(costs).skip(1) {
            let ratio = cost / baseline;
            let met = ratio <= target;
            let verdict = if met { "ok" } else { "MISSED" };
            println!("{name:17} {:26} {cost:9.3} {ratio:7.2} {target:6.1} {verdict}", case.label);
            if !met {
                misses += 1;
            }
        }
        misses
    }
}

/// The cases take turns, so that a change in the machine's speed affects them all alike.
fn median_costs(cases: &mut [Case], rounds: u32) -> Vec<f64> {
    let mut samples = vec![Vec::new(); cases.len()];
    for _ in 0..rounds {
        for (case, samples) in cases.iter_mut().zip(&mut samples) {
            samples.push(case.workload.measure());
        }
    }
    samples.into_iter().map(median).collect()
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn main() -> ExitCode {
    let Arguments { mut benchmarks, rounds, .. } = Arguments::parse();
    if benchmarks.is_empty() {
        benchmarks = Benchmark::value_variants().to_vec();
    }
    let binary = PathBuf::from(std::env::var_os("VKFLINGER").unwrap_or(BINARY.into()));
    let launcher = match binary.canonicalize() {
        Ok(binary) => Launcher::new(binary),
        Err(error) => {
            eprintln!("cannot find {}: {error}", binary.display());
            return ExitCode::FAILURE;
        }
    };
    println!("{:17} {:26} {:>9} {:>7} {:>6}", "benchmark", "case", "cpu_ms", "ratio", "target");
    let mut misses = 0;
    for benchmark in benchmarks {
        misses += benchmark.run(&launcher, rounds);
    }
    if misses > 0 {
        println!("targets missed: {misses}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
