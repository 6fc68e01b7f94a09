//! What holds after any sequence of operations.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use super::*;

#[derive(Clone, Debug)]
enum Operation {
    Open,
    OpenBar(i32),
    CloseBar,
    SetKind(Kind),
    SetSecondDisplay(bool),
    OnWindow(Index, WindowOperation),
}

#[derive(Clone, Debug)]
enum WindowOperation {
    Answer,
    Unmap,
    Close,
    Press,
    Grant(WindowRequest),
    SetParent(Index),
    SetVisible(bool),
    Drag { resize: bool, to: Point },
}

fn request() -> impl Strategy<Value = WindowRequest> {
    prop_oneof![
        any::<bool>().prop_map(WindowRequest::Maximized),
        any::<bool>().prop_map(WindowRequest::Fullscreen),
        any::<bool>().prop_map(WindowRequest::Minimized),
        Just(WindowRequest::Stack(SECOND)),
        Just(WindowRequest::Focus),
    ]
}

fn window_operation() -> impl Strategy<Value = WindowOperation> {
    prop_oneof![
        3 => Just(WindowOperation::Answer),
        1 => Just(WindowOperation::Unmap),
        1 => Just(WindowOperation::Close),
        2 => Just(WindowOperation::Press),
        4 => request().prop_map(WindowOperation::Grant),
        3 => any::<Index>().prop_map(WindowOperation::SetParent),
        1 => any::<bool>().prop_map(WindowOperation::SetVisible),
        2 => (any::<bool>(), 0..SCREEN.width, 0..SCREEN.height)
            .prop_map(|(resize, x, y)| WindowOperation::Drag { resize, to: Point::new(x, y) }),
    ]
}

fn operation() -> impl Strategy<Value = Operation> {
    prop_oneof![
        4 => Just(Operation::Open),
        1 => (1..SCREEN.height).prop_map(Operation::OpenBar),
        1 => Just(Operation::CloseBar),
        1 => prop_oneof![Just(Kind::Kiosk), Just(Kind::Floating)].prop_map(Operation::SetKind),
        1 => any::<bool>().prop_map(Operation::SetSecondDisplay),
        16 => (any::<Index>(), window_operation())
            .prop_map(|(index, operation)| Operation::OnWindow(index, operation)),
    ]
}

struct Session {
    fixture: Fixture,
    windows: Vec<LayerId>,
    bars: Vec<LayerId>,
    has_second_display: bool,
}

impl Session {
    fn new(kind: Kind) -> Self {
        Self { fixture: Fixture::new(kind), windows: Vec::new(), bars: Vec::new(), has_second_display: true }
    }

    fn run(&mut self, operation: Operation) {
        match operation {
            Operation::Open => self.windows.push(self.fixture.open()),
            Operation::OpenBar(height) => self.bars.push(self.fixture.open_layer_surface(top_bar(height))),
            Operation::CloseBar => {
                if let Some(bar) = self.bars.pop() {
                    self.fixture.close(bar);
                }
            }
            Operation::SetKind(kind) => self.fixture.set_kind(kind),
            Operation::SetSecondDisplay(connected) => {
                let mut screens = vec![(FIRST, SCREEN)];
                if connected {
                    screens.push((SECOND, SECOND_SCREEN));
                }
                self.fixture.set_screens(&screens);
                self.has_second_display = connected;
            }
            Operation::OnWindow(..) if self.windows.is_empty() => {}
            Operation::OnWindow(index, operation) => self.run_on(*index.get(&self.windows), operation),
        }
    }

    fn run_on(&mut self, window: LayerId, operation: WindowOperation) {
        let fixture = &mut self.fixture;
        match operation {
            WindowOperation::Answer => fixture.answer(window),
            WindowOperation::Unmap => fixture.unmap(window),
            WindowOperation::Close => {
                fixture.close(window);
                self.windows.retain(|&other| other != window);
            }
            WindowOperation::Press => fixture.press(window),
            WindowOperation::Grant(request) => fixture.request(window, request),
            WindowOperation::SetParent(index) => {
                fixture.set_parent(window, *index.get(&self.windows)).unwrap()
            }
            WindowOperation::SetVisible(visible) => {
                fixture.style(window, Style { visible: Some(visible), ..Style::NONE });
            }
            WindowOperation::Drag { resize, to } => {
                let edges = resize.then_some(Sides { left: true, top: true, ..Sides::default() });
                fixture.begin_drag(window, edges, CENTRED.origin());
                fixture.drag_to(FIRST, to);
                fixture.end_drag();
            }
        }
    }

    fn check_focus(&self) {
        let mut candidates = self.windows.clone();
        candidates.retain(|&window| {
            let layer = self.fixture.layer(window);
            layer.parent() != Parent::None && layer.style().visible != Some(false)
        });
        match self.fixture.focus() {
            Some(focus) => assert!(candidates.contains(&focus), "{focus:?} has focus but is not shown"),
            None => assert_eq!(candidates, [], "no shown window has focus"),
        }
    }

    fn check_window(&self, window: LayerId) {
        let fixture = &self.fixture;
        if let Some(size) = fixture.configure(window).size {
            assert!(size.width > 0 && size.height > 0, "{window:?} is asked for {size:?}");
        }
        let parent_in_scene = fixture.layer(window).parent();
        let shown = fixture.shell.placement(window).filter(|_| !fixture.shell.is_minimized(window));
        let Some(placement) = shown else {
            assert_eq!(parent_in_scene, Parent::None);
            return;
        };
        assert_eq!(parent_in_scene, Parent::Stack(placement.stack));
        assert_eq!(fixture.layer(window).position, placement.rect.origin());
        assert!(placement.stack == FIRST || self.has_second_display, "{window:?} is on no display");
        if let Some(parent) = fixture.shell.parent(window) {
            let mut in_front = fixture.order(placement.stack).iter().skip_while(|&&other| other != window);
            assert!(!in_front.any(|&other| other == parent), "{window:?} is behind its parent");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn random_operations_keep_the_invariants(
        kind in prop_oneof![Just(Kind::Kiosk), Just(Kind::Floating)],
        operations in prop::collection::vec(operation(), 1..60),
    ) {
        let mut session = Session::new(kind);
        for operation in operations {
            session.run(operation);
            session.check_focus();
            for &window in &session.windows {
                session.check_window(window);
            }
            assert_eq!(session.fixture.rearranged(), [], "the layout has not settled");
        }
    }
}
