//! Programs that list other programs' windows, and activate them.

use wayland_protocols::{
    ext::foreign_toplevel_list::v1::client::{
        ext_foreign_toplevel_handle_v1::Event as Listed,
        ext_foreign_toplevel_list_v1::{self as list, ExtForeignToplevelListV1},
    },
    xdg::{
        activation::v1::client::{xdg_activation_token_v1, xdg_activation_v1::XdgActivationV1},
        shell::client::xdg_toplevel,
    },
};
use wayland_protocols_wlr::foreign_toplevel::v1::client::{
    zwlr_foreign_toplevel_handle_v1::{Event, State},
    zwlr_foreign_toplevel_manager_v1::{self as manager, ZwlrForeignToplevelManagerV1},
};

use super::Rig;
use crate::support::{
    client::{Client, events, log},
    picture::{BLACK, BLUE, RED},
};

#[test]
fn the_list_follows_a_window_from_mapping_to_its_end() {
    let rig = Rig::new();
    let mut watcher = rig.client();
    let list = watcher.bind::<ExtForeignToplevelListV1>();
    watcher.roundtrip();
    let (mut client, window) = rig.window(RED);
    let _unmapped = client.window("unmapped");
    window.toplevel.set_title("é".into());
    window.toplevel.destroy();
    client.roundtrip();
    watcher.roundtrip();
    let [list::Event::Toplevel { toplevel }] = &events(&list)[..] else { panic!("not one window") };
    let heard = events(toplevel);
    assert!(
        matches!(&heard[..], [_, _, Listed::AppId { app_id }, Listed::Done, Listed::Title { title }, Listed::Done, Listed::Closed]
            if app_id == "app" && title == "é"),
        "{heard:?}"
    );
}

#[test]
fn a_task_bar_sees_a_window_and_minimizes_activates_and_closes_it() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let mut bar = rig.client();
    let (output, manager) = (bar.bind(), bar.bind::<ZwlrForeignToplevelManagerV1>());
    bar.roundtrip();
    let Some(manager::Event::Toplevel { toplevel: task }) = events(&manager).pop() else {
        panic!("no window")
    };
    let told = events(&task);
    let [Event::AppId { app_id }, Event::OutputEnter { output: entered }, Event::State { .. }, Event::Done] =
        &told[..]
    else {
        panic!("{told:?}")
    };
    assert_eq!((app_id.as_str(), entered), ("app", &output));

    let has = |wanted: State| {
        let state = |event| if let Event::State { state } = event { Some(state) } else { None };
        events(&task)
            .into_iter()
            .find_map(state)
            .unwrap()
            .as_chunks()
            .0
            .contains(&(wanted as u32).to_ne_bytes())
    };
    task.set_minimized();
    bar.roundtrip();
    assert!(has(State::Minimized) && rig.settled_glass().centre() == BLACK);
    let _other = rig.window(BLUE);
    task.activate(&bar.bind());
    task.close();
    bar.roundtrip();
    assert!(has(State::Activated) && rig.settled_glass().centre() == RED);
    client.roundtrip();
    assert!(events(&window.toplevel).iter().any(|event| matches!(event, xdg_toplevel::Event::Close)));
    drop((client, window));
    rig.settle();
    bar.roundtrip();
    assert!(matches!(events(&task).pop(), Some(Event::Closed)));
}

#[test]
fn a_minimized_window_returns_with_its_dialog_when_it_is_mapped_again_and_when_the_bar_goes() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let mut bar = rig.client();
    let manager = bar.bind::<ZwlrForeignToplevelManagerV1>();
    bar.roundtrip();
    let minimize = |client: &mut Client| {
        window.toplevel.set_minimized();
        client.roundtrip();
        assert_eq!(rig.settled_glass().at(0, 0), BLACK);
    };
    minimize(&mut client);
    window.surface.attach(None, 0, 0);
    (0..2).for_each(|_| _ = client.commit(&window.surface));
    client.fill(&window, RED);
    assert_eq!(rig.settled_glass().at(0, 0), RED);

    let dialog = client.window_with("dialog", |dialog| dialog.set_parent(Some(&window.toplevel)));
    client.paint(&dialog.surface, (10, 10), BLUE);
    client.commit(&dialog.surface);
    minimize(&mut client);
    bar.roundtrip();
    let Some(manager::Event::Toplevel { toplevel: task }) = events(&manager).pop() else {
        panic!("no dialog")
    };
    task.activate(&bar.bind());
    bar.roundtrip();
    assert_eq!([rig.settled_glass().at(0, 0), rig.glass().centre()], [RED, BLUE]);

    minimize(&mut client);
    drop((bar, manager, task));
    assert_eq!(rig.settled_glass().at(0, 0), RED);
}

fn token(client: &mut Client) -> String {
    let request = client.bind::<XdgActivationV1>().get_activation_token(&client.handle, log());
    request.commit();
    client.roundtrip();
    let Some(xdg_activation_token_v1::Event::Done { token }) = events(&request).pop() else {
        panic!("no token")
    };
    token
}

#[test]
fn only_a_token_from_the_program_in_use_activates_a_window_and_only_once() {
    let rig = Rig::new();
    let ((mut behind, window), (mut in_front, _window)) = (rig.window(RED), rig.window(BLUE));
    let (own, given) = (token(&mut behind), token(&mut in_front));
    let mut activate = |token: &str| {
        behind.bind::<XdgActivationV1>().activate(token.into(), &window.surface);
        behind.roundtrip();
        rig.settled_glass().centre()
    };
    assert_eq!([activate(&own), activate("made up"), activate(&given)], [BLUE, BLUE, RED]);
    let _newer = rig.window(BLUE);
    assert_eq!(activate(&given), BLUE);
}
