//! One client draws only in red and the other only in blue, and the layer fills new memory with grey.

use serde_json::json;
use wayland_client::protocol::wl_shm::Format;

use super::rig::{BOTH, LUMA_OF_BLUE, Program, Rig, SIZE, ShmBuffer};
use crate::support::picture::{BLUE, Colour, Picture, RED};

fn assert_only_blue(picture: &Picture, route: &str) {
    assert_eq!(picture.bounds(|colour| colour & 0x00ff_ff00 != 0), None, "{route}");
    assert!(picture.count(|colour| colour & 0xff > 0x40) > 50_000, "{route}");
}

/// Leaves red in every route's buffers, in a blur's, in staging memory, and in every other cell of the atlas.
fn spread_red(rig: &Rig) -> Program {
    let mut secret = Program::start(rig, "secret", SIZE, |_, _| RED);
    let sheets =
        [32, 64].map(|side| ShmBuffer::new(&secret.client, (side, side), Format::Argb8888, |_, _| RED));
    let place = |index: i32| (index % 10 * 64, index / 10 * 64);
    let cells: Vec<_> =
        (0..70).map(|index| secret.add_child(place(index), &sheets[index as usize % 2].buffer)).collect();
    rig.apply(json!([{"create": "frost", "size": [300, 200], "position": [20, 20], "blur": 8, "z": 5}]));
    secret.draw_frame([0, 0, 1, 1], RED);
    assert!(rig.start_grim("grim.png").wait().success());
    rig.compositor.ctl(&["record", "film.y4m", "--frames", "1"]);
    assert_eq!(rig.compositor.screenshot().count(|colour| colour != RED), 0);
    for cell in cells.chunks(2).step_by(2).flatten() {
        cell.attach(None, 0, 0);
        cell.commit();
    }
    secret.draw_frame([0, 0, 1, 1], RED);
    rig.apply(json!([{"layer": "secret", "visible": false}]));
    secret
}

#[test]
fn no_route_shows_another_clients_pixels_or_what_new_memory_held() {
    for gpu in BOTH {
        let rig = Rig::headless(gpu);
        let _secret = spread_red(&rig);
        let mut program = Program::start(&rig, "program", (300, 300), |_, _| BLUE);
        let shm =
            |size, colour: Colour| ShmBuffer::new(&program.client, size, Format::Argb8888, |_, _| colour);
        let sizes = [(1, 2), (31, 17), (32, 32), (33, 5), (64, 64), (63, 64), (65, 65), (200, 90)];
        let sheets = sizes.map(|size| [BLUE, 0x8000_0080].map(|colour| shm(size, colour)));
        let place = |index: i32| (index % 4 * 70 + 3, index / 4 * 70 + 3);
        let children: Vec<_> = (0..16)
            .map(place)
            .map(|(x, y)| program.client.subsurface(&program.window.surface, x, y).0)
            .collect();
        // Each child has a first buffer, and then one of another size, and owns up to one pixel of each.
        for (round, matrix) in
            [[1.0, 0.0, 0.0, 1.0], [1.7, 0.0, 0.0, 1.3], [1.1, 0.3, -0.3, 1.1]].iter().enumerate()
        {
            for (child, shm) in children.iter().zip(sheets.iter().flatten().cycle().skip(6 * round)) {
                child.attach(Some(&shm.buffer), 0, 0);
                child.damage_buffer(0, 0, 1, 1);
                child.commit();
            }
            rig.apply(json!([{"layer": "program", "position": [100, 10], "matrix": matrix}]));
            program.draw_frame([0, 0, 1, 1], BLUE);
            assert_only_blue(&rig.compositor.screenshot(), "a screenshot");
        }
        assert_only_blue(&rig.compositor.screenshot_with(&["--layer", "program"]), "a layer's screenshot");
        assert!(rig.start_grim("grim.png").wait().success());
        assert_only_blue(&rig.picture("grim.png"), "a capture");
        rig.compositor.ctl(&["record", "film.y4m", "--frames", "1"]);
        let luma = &rig.recorded_frames("film.y4m")[0][..(SIZE.0 * SIZE.1) as usize];
        assert_eq!(luma.iter().max(), Some(&LUMA_OF_BLUE));
    }
}
