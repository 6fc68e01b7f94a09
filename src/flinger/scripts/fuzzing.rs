//! The way of a transaction from its request to a frame's plan, without Vulkan or Wayland.

use std::collections::VecDeque;

use super::{Draft, Known, draft::World};
use crate::{
    buffer::{Buffer, PixelFormat},
    control::Request,
    geometry::{Rect, Size},
    plan::{DamageTracker, Plan, Projection, RenderArea, Subject, View},
    scene::{Content, LayerId, Parent, Scene, StackId, Transaction},
};

const SCREEN: Rect = Rect { left: 0, top: 0, right: 64, bottom: 48 };
const STACK: StackId = StackId(0);

/// One display called `A`, with one window called `app`.
struct Model {
    scene: Scene,
    known: Known,
    window: LayerId,
}

impl World for Model {
    fn scene(&self) -> &Scene {
        &self.scene
    }

    fn known(&self) -> &Known {
        &self.known
    }

    fn listed_layers(&self) -> Vec<LayerId> {
        vec![self.window]
    }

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
    let mut model = Model { scene: Scene::default(), known: Known::default(), window: LayerId::unique() };
    let (mut start, mut damage) = (Transaction::default(), DamageTracker::default());
    let window = start.change(model.window);
    (window.create, window.name, window.parent) = (true, Some("app".into()), Some(Parent::Stack(STACK)));
    window.buffer = Some(Some(Buffer::of_pixels(Size::new(8, 8), PixelFormat::Argb8888, vec![128; 256])));
    model.scene.apply(start);
    for line in lines.split(|&byte| byte == b'\n') {
        let Ok(Request::Apply(request)) = Request::parse(line) else { continue };
        let mut draft = Draft::new(&model);
        if draft.add_all(request.changes, VecDeque::new()).is_err() {
            continue;
        }
        let Draft { known, mut transaction, born, .. } = draft;
        model.known = known;
        born.into_iter().for_each(|(_, layer)| transaction.change(layer).create = true);
        transaction
            .changes()
            .filter(|(_, change)| change.remove)
            .for_each(|(layer, _)| model.known.forget(layer));
        model.scene.apply(transaction);

        let render_area = RenderArea::new(Subject::Stack(STACK), Projection::plain(SCREEN));
        damage.update(&model.scene, View::new(&model.scene, &render_area));
        assert!(damage.pending().subtract(&SCREEN.into()).is_empty(), "damage lies outside the display");
        Plan::new(&model.scene, damage.view(), damage.pending().clone(), Default::default());
        damage.finish_frame();
        assert!(model.scene.hit(STACK, (4.0, 4.0)).is_none_or(|layer| model.scene.layer(layer).is_some()));
    }
}
