use super::*;
use crate::support::picture::{BLUE, RED};

fn down(rig: &Rig, finger: u32, x: f64, y: f64) {
    send(rig, InputEvent::TouchDown { finger, at: on_panel(x, y) });
}

#[test]
fn each_finger_stays_with_its_own_window_through_any_matrix() {
    let rig = Rig::new();
    let (mut back, mut front) = (App::new(&rig, RED), App::new(&rig, BLUE));
    apply(&rig, json!({"layer": "app", "position": [32, 0], "matrix": [0.5, 0, 0, 0.5]}));
    down(&rig, 7, 40.0, 6.0);
    down(&rig, 9, 8.0, 12.0);
    send(&rig, InputEvent::TouchMotion { finger: 7, at: on_panel(16.0, 36.0) });
    [9, 7].into_iter().for_each(|finger| send(&rig, InputEvent::TouchUp { finger }));
    assert_eq!(front.touches(), ["0 down 16,12", "0 to -32,72", "0 up"]);
    assert_eq!(back.touches(), ["1 down 8,12", "1 up"]);
}

#[test]
fn a_program_hears_when_its_fingers_are_cancelled_or_their_surface_goes() {
    let rig = Rig::new();
    let mut app = App::new(&rig, RED);
    down(&rig, 0, 8.0, 12.0);
    send(&rig, InputEvent::TouchCancel);
    assert_eq!(app.touches().last().unwrap(), "cancel");
    down(&rig, 0, 8.0, 12.0);
    app.touches();
    app.window.toplevel.destroy();
    app.window.xdg.destroy();
    app.window.surface.destroy();
    assert_eq!(app.touches(), ["0 up"]);
}

#[test]
fn a_touch_takes_the_cursor_away_until_the_mouse_moves_again() {
    let rig = Rig::new();
    let _app = App::new(&rig, RED);
    point(&rig, 16.0, 24.0);
    down(&rig, 0, 8.0, 12.0);
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
    send(&rig, InputEvent::pointer_by(1.0, 0.0));
    assert_eq!(rig.settled_glass().bounds(|colour| colour != RED), Some([17, 24, 11, 17]));
}
