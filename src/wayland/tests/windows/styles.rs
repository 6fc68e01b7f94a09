//! What rules and transactions make the shell do.

use std::rc::Rc;

use super::{Rig, SIZE, focus, keyboard, layer_named, menu};
use crate::{
    geometry::Size,
    scene::{Blocker, Fence, Parent, Style},
    shell::Rule,
    support::picture::{BLACK, BLUE, GREEN, RED},
};

fn rule(app_id: Option<&str>, title: Option<&str>, style: Style) -> Rule {
    Rule { app_id: app_id.map(Into::into), title: title.map(Into::into), style }
}

fn sized(width: i32, height: i32) -> Style {
    Style { size: Some(Size::new(width, height)), ..Style::NONE }
}

fn at(x: f64, y: f64) -> Style {
    Style { position: Some((x, y)), ..Style::NONE }
}

#[test]
fn every_rule_that_fits_shapes_the_first_frame_and_later_ones_win() {
    let rig = Rig::new();
    rig.flinger().wayland.set_rules(vec![
        rule(None, None, sized(30, 20).or(&at(1.0, 1.0))),
        rule(Some("a?p*"), None, at(4.0, 6.0)),
        rule(Some("app"), Some("?*"), at(9.0, 9.0)),
    ]);
    let _window = rig.window(RED);
    let panels = rig.panels();
    let shown: Vec<_> = panels.all[0].shown.iter().filter_map(|(_, glass)| glass.bounds_of(RED)).collect();
    assert_eq!(shown, [[4, 6, 30, 20]]);
}

#[test]
fn rules_apply_again_when_a_title_changes_and_when_they_are_replaced() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    rig.flinger().wayland.set_rules(vec![rule(None, Some("*small*"), sized(20, 10))]);
    window.toplevel.set_title("a small one".into());
    client.roundtrip();
    client.fill(&window, RED);
    assert_eq!(rig.settled_glass().bounds_of(RED), Some([22, 19, 20, 10]));
    rig.flinger().wayland.set_rules(vec![rule(Some("app"), None, at(60.0, 0.0))]);
    client.roundtrip();
    client.fill(&window, RED);
    assert_eq!(rig.settled_glass().bounds_of(RED), Some([60, 0, 4, 48]));
}

#[test]
fn a_size_from_a_transaction_outranks_rules_and_fullscreen_until_it_is_unset() {
    let rig = Rig::new();
    rig.flinger().wayland.set_rules(vec![rule(None, None, sized(30, 20))]);
    let (mut client, window) = rig.window(RED);
    let layer = layer_named(&rig, "app");
    window.toplevel.set_fullscreen(None);
    for (style, expected) in [(sized(10, 8), (10, 8)), (Style::NONE, (30, 20))] {
        rig.flinger().wayland.restyle(layer, &style, None);
        client.roundtrip();
        assert_eq!(window.size(), expected);
    }
}

#[test]
fn a_gate_holds_each_answer_until_all_have_answered_or_gone() {
    let rig = Rig::new();
    let mut client = rig.client();
    let [one, two, three, same] =
        ["one", "two", "three", "same"].map(|name| super::sized(&mut client, name, SIZE, RED));
    let blocker = Rc::new(Blocker::default());
    for (name, style) in
        [("same", sized(SIZE.0, SIZE.1)), ("one", sized(9, 9)), ("two", sized(9, 9)), ("three", sized(9, 9))]
    {
        let layer = layer_named(&rig, name);
        rig.flinger().wayland.restyle(layer, &style, Some(&blocker));
        assert_eq!(blocker.is_signalled(), name == "same");
    }
    same.toplevel.destroy();
    client.roundtrip();
    // A frame that was already on its way is no answer.
    client.commit(&one.surface);
    client.fill(&three, BLUE);
    two.toplevel.destroy();
    client.roundtrip();
    assert!(!blocker.is_signalled() && rig.settled_glass().centre() == RED);
    client.fill(&one, GREEN);
    assert_eq!((rig.settled_glass().centre(), rig.glass().at(0, 0)), (BLUE, BLACK));
}

#[test]
fn a_hidden_window_gives_up_the_keyboard_and_has_it_back_when_shown() {
    let rig = Rig::new();
    let (mut client, back) = rig.window(RED);
    let (keyboard, front) = (keyboard(&client), super::sized(&mut client, "front", SIZE, BLUE));
    let layer = layer_named(&rig, "front");
    for (visible, expected) in [(false, back), (true, front)] {
        rig.flinger().wayland.restyle(layer, &Style { visible: Some(visible), ..Style::NONE }, None);
        client.roundtrip();
        assert_eq!(focus(&keyboard), Some(expected.surface));
    }
}

#[test]
fn a_menu_keeps_to_the_display_from_where_its_window_has_been_put() {
    let rig = Rig::new();
    let rounded = Style { corner_radius: Some(4.0), ..sized(20, 20) };
    rig.flinger().wayland.set_rules(vec![rule(None, None, rounded.or(&at(44.0, 0.0)))]);
    let (mut client, window) = rig.window(RED);
    menu(&mut client, &window, (4, 5), false);
    assert_eq!(rig.settled_glass().bounds_of(GREEN), Some([28, 6, 20, 10]));
}

#[test]
fn a_window_and_its_dialog_go_to_the_stack_that_a_rule_names() {
    let rig = Rig::new();
    rig.panels().plug("B", 50);
    rig.settle();
    let parent = Some(Parent::Stack(rig.flinger().outputs.iter().as_slice()[1].settings.stack));
    rig.flinger().wayland.set_rules(vec![rule(Some("app"), None, Style { parent, ..Style::NONE })]);
    let (mut client, window) = rig.window(RED);
    let dialog = client.window_with("dialog", |dialog| dialog.set_parent(Some(&window.toplevel)));
    client.paint(&dialog.surface, (4, 4), BLUE);
    client.commit(&dialog.surface);
    assert_eq!(
        (rig.settled_glass().centre(), rig.glass_of(1).centre(), rig.glass_of(1).at(0, 0)),
        (BLACK, BLUE, RED)
    );
}
