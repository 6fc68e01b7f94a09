//! Seeded random requests, in orders that no toolkit would send. `docs/fuzzing.md` says how to run more.

mod control;
mod protocols;
mod windows;

use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};
use wayland_protocols_wlr::foreign_toplevel::v1::client::zwlr_foreign_toplevel_manager_v1::{
    Event::Toplevel, ZwlrForeignToplevelManagerV1,
};

use super::rig::{PERIOD, Rig};
use crate::{
    backend::Event,
    input::InputEvent,
    support::{
        client::{Client, Window, events},
        picture::BLUE,
    },
};

fn setting(name: &str) -> usize {
    std::env::var(name).map_or(1, |value| value.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

pub fn seeded() -> TestRng {
    TestRng::from_seed(RngAlgorithm::ChaCha, &(setting("VKFLINGER_FUZZ_SEED") as u64).to_le_bytes().repeat(4))
}

pub fn lengthened(rounds: usize) -> usize {
    rounds * setting("VKFLINGER_FUZZ_LENGTH")
}

fn pick<T: Clone>(random: &mut TestRng, items: &[T]) -> Option<T> {
    items.get(random.random_range(0..items.len().max(1))).cloned()
}

/// For when all others have gone.
fn assert_alone_and_unharmed(rig: &Rig, bystander: &mut Client, window: &Window) {
    rig.send(Event::Input(InputEvent::PointerGone));
    // A task bar may have minimized it.
    let mut bar = rig.client();
    let list = bar.bind::<ZwlrForeignToplevelManagerV1>();
    bar.roundtrip();
    let [Toplevel { toplevel }] = &events(&list)[..] else { panic!("other windows are left") };
    toplevel.unset_minimized();
    bar.roundtrip();
    drop((bar, list));
    bystander.roundtrip();
    bystander.fill(window, BLUE);
    assert_eq!(rig.settled_glass().count(|colour| colour != BLUE), 0);
    let dump = rig.report("dump");
    assert_eq!((&dump["surfaces"], &dump["transactions_held"]), (&1.into(), &0.into()));
    let is_left = |name: &&String| !["app", "cursor"].contains(&name.as_str());
    let names: Vec<_> = rig.flinger().scene.layers().map(|(_, layer)| layer.name.clone()).collect();
    assert!(names.len() <= 2 && names.iter().find(is_left).is_none(), "{names:?}");
    // A buffer that is read in place goes back to its owner after 100 ms.
    rig.advance(10 * PERIOD);
    assert!(rig.is_idle(), "{dump}");
}
