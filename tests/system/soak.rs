//! The short form of `make soak`. It judges the counts, and leaves memory to the long one.

#[path = "../../benches/soak/load.rs"]
#[expect(dead_code, reason = "memory is not judged here")]
mod load;
#[path = "../../benches/soak/visitors.rs"]
mod visitors;

use std::time::Duration;

use load::{Round, Soak};

use crate::support::{compositor::BINARY, picture::RED, usage::Usage};

#[test]
fn clients_replugs_and_animation_leave_nothing_behind_whereas_a_client_that_stays_is_noticed() {
    let mut soak = Soak::start(BINARY.as_ref(), &["--validate"]);
    let round = Round { clients: 10, replugs: 2, animation: Duration::from_millis(300) };
    let (lit, dark): (Vec<_>, Vec<_>) =
        (0..5).map(|_| soak.run(&round)).map(|[lit, dark]| (lit.counts, dark.counts)).unzip();
    for counts in [&lit, &dark] {
        assert_eq!(Usage::growth(&counts[..2], &counts[3..]), [""; 0], "{counts:?}");
    }

    let mut stayer = soak.compositor.client();
    let window = stayer.window("stayer");
    visitors::show(&mut stayer, &window, RED);
    let now = Usage::counts(soak.compositor.pid(), &soak.compositor.json("dump"));
    let growth = Usage::growth(&lit[3..], &[now]).join("; ");
    assert!(growth.contains("descriptors") && growth.contains("layers"), "{growth}");
}
