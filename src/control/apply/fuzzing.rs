//! The way of a transaction from its request to a frame's plan, without Vulkan or Wayland.

use std::collections::VecDeque;

use super::{PendingState, Validator, validator::Environment};
use crate::{
    buffer::{Buffer, PixelFormat},
    control::Request,
    geometry::{Rect, Size},
    plan::{Capabilities, Projection, RenderArea, Snapshot, Subject},
    scene::{Content, LayerId, Parent, Scene, StackId, Transaction},
};

const SCREEN: Rect = Rect { left: 0, top: 0, right: 64, bottom: 48 };
const STACK: StackId = StackId(0);

/// One display called `A`, with one window called `app`.
struct Model {
    window: LayerId,
}

impl Environment for Model {
    fn is_window(&self, layer: LayerId) -> bool {
        layer == self.window
    }

    fn first_stack(&self) -> StackId {
        STACK
    }

    fn stack_and_mirror(&self, display: &str) -> Result<(StackId, Content), String> {
        (display == "A")
            .then_some((STACK, Content::MirrorOfStack(STACK, SCREEN)))
            .ok_or("no such display".into())
    }
}

/// Reads lines as the control socket does, and plans a frame after each transaction that is accepted.
pub fn control(lines: &[u8]) {
    let model = Model { window: LayerId::unique() };
    let mut scene = Scene::default();
    let mut state = PendingState::default();
    let mut snapshot = Snapshot::default();
    let mut start = Transaction::default();
    let window = start.change(model.window);
    window.create = true;
    window.name = Some("app".into());
    window.parent = Some(Parent::Stack(STACK));
    window.buffer = Some(Some(Buffer::of_pixels(Size::new(8, 8), PixelFormat::Argb8888, vec![128; 256])));
    scene.apply(start);
    for line in lines.split(|&byte| byte == b'\n') {
        let Ok(Request::Apply(request)) = Request::parse(line) else { continue };
        let mut validator = Validator::new(&scene, &state, &model);
        if validator.add_all(request.changes, VecDeque::new()).is_err() {
            continue;
        }
        let Validator { pending, mut transaction, created, .. } = validator;
        state = pending;
        for (_, layer) in created {
            transaction.change(layer).create = true;
        }
        for (layer, _) in transaction.changes().filter(|(_, change)| change.remove) {
            state.forget(layer);
        }
        scene.apply(transaction);

        let render_area = RenderArea::new(Subject::Stack(STACK), Projection::plain(SCREEN));
        snapshot.update(&scene, &render_area);
        let damage = snapshot.damage_mut().finish_frame();
        assert!(damage.subtract(&SCREEN.into()).is_empty(), "damage lies outside the display");
        snapshot.plan(&scene, damage, Capabilities::default());
        assert!(scene.hit(STACK, (4.0, 4.0)).is_none_or(|layer| scene.layer(layer).is_some()));
    }
}
