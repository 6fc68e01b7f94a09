//! Clients, replugs and animation for an hour. It fails unless what the compositor holds stays flat.
//!
//!     cargo bench --bench soak [-- --help]

mod load;
#[path = "../../tests/support/mod.rs"]
mod support;
mod visitors;

use std::{path::PathBuf, process::ExitCode, time::Duration};

use clap::Parser;
use load::{Round, Soak};
use support::{compositor::BINARY, usage::Usage};

#[derive(Parser)]
struct Arguments {
    /// The compositor to run
    #[arg(long, default_value = BINARY)]
    binary: PathBuf,
    #[arg(long, default_value_t = 2000)]
    clients: u32,
    #[arg(long, default_value_t = 200)]
    replugs: u32,
    /// Of animation, a third of it with the display off
    #[arg(long, default_value_t = 3600)]
    seconds: u64,
    /// The work is shared among these. The first quarter of them warms up, and the last is judged
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(4..))]
    rounds: u32,
    /// Cargo passes this.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

fn main() -> ExitCode {
    let Arguments { binary, clients, replugs, seconds, rounds, .. } = Arguments::parse();
    let round = Round {
        clients: clients.div_ceil(rounds),
        replugs: replugs.div_ceil(rounds),
        animation: Duration::from_secs(seconds) / rounds,
    };
    let mut soak = Soak::start(&binary.canonicalize().expect("the binary"), &[]);
    let (mut counts, mut memory) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for number in 1..=rounds {
        for (state, sample) in soak.run(&round).into_iter().enumerate() {
            println!("round {number:2} {:3}{}{}", ["on", "off"][state], sample.memory, sample.counts);
            counts[state].push(sample.counts);
            memory[state].push(sample.memory);
        }
    }
    println!("{}", soak.totals);
    let quarter = rounds as usize / 4;
    let growth = |all: &Vec<_>| Usage::growth(&all[..quarter], &all[all.len() - quarter..]);
    let leaks: Vec<_> = counts.iter().chain(&memory).flat_map(growth).collect();
    if leaks.is_empty() {
        println!("flat");
        return ExitCode::SUCCESS;
    }
    println!("not flat: {}", leaks.join("; "));
    ExitCode::FAILURE
}
