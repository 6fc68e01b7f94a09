//! Real connectors, replugged again and again.

use crate::{
    displays::wait_for_displays,
    guest::{Card, SIZE, on_mesa_25, picture},
    layer_rig::show,
    support::{
        compositor::{Compositor, Sandbox},
        picture::{BLUE, Colour, RED},
        usage::Usage,
    },
};

/// `paint` fills the display, and returns when that has been presented.
pub fn assert_replugs_leave_nothing(card: &Card, compositor: &Compositor, mut paint: impl FnMut(Colour)) {
    let replug = |colour| {
        let unplugged = card.unplug();
        wait_for_displays(compositor, 0);
        drop(unplugged);
        wait_for_displays(compositor, 1);
        [RED, BLUE, colour].into_iter().for_each(&mut paint);
        card.wait_for(&picture(SIZE, |_, _| colour));
        let mut usage = Usage::counts(compositor.pid(), &compositor.json("dump"));
        usage.0.push(("framebuffers", card.framebuffers() as u64));
        usage
    };
    let usages: Vec<_> = [RED, BLUE].repeat(4).into_iter().map(replug).collect();
    assert_eq!(Usage::growth(&usages[..2], &usages[6..]), [""; 0], "{usages:?}");
}

#[test]
fn replugs_leave_no_descriptor_thread_allocation_or_framebuffer_behind() {
    let (card, sandbox) = (Card::vkms(), Sandbox::new());
    let compositor = Compositor::spawn(&sandbox, on_mesa_25(card.compositor(&sandbox).arg("--no-scanout")));
    let mut client = compositor.client();
    let window = client.window("steady");
    assert_replugs_leave_nothing(&card, &compositor, |colour| _ = show(&mut client, &window, colour));
    // As a loose cable does.
    (0..30).for_each(|_| drop(card.unplug()));
    card.wait_for(&picture(SIZE, |_, _| BLUE));
    let _unplugged = card.unplug();
    wait_for_displays(&compositor, 0);
    assert!(compositor.log().contains("scans out Vulkan's own images"), "{}", compositor.log());
}
