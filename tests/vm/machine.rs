//! The virtual machine is what the other tests take it for.

use crate::{
    guest::{Card, emulator, on_mesa_25},
    support::compositor::{Compositor, Sandbox},
};

#[test]
fn the_guest_has_both_cards_the_emulator_and_mesa_25() {
    assert_ne!(Card::vkms().connector, Card::bochs().connector);
    assert!(emulator::screendump().width > 0);
    let sandbox = Sandbox::new();
    let compositor = Compositor::spawn(&sandbox, on_mesa_25(sandbox.compositor().arg("--headless")));
    let driver = compositor.json("dump")["device"]["driver"].to_string();
    assert!(driver.contains("Mesa 25"), "{driver}");
}
