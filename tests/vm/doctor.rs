//! What `doctor` says on a tty, and whether `auto` agrees.

use serde_json::Value;

use crate::{
    guest::Card,
    support::{
        compositor::{Sandbox, text},
        schema::assert_schema,
    },
};

#[test]
fn doctor_lists_each_card_with_its_vsync_source_and_foresees_kms() {
    let _in_the_machine = Card::vkms();
    let report: Value = serde_json::from_slice(&Sandbox::new().run(&["doctor", "--json"]).stdout).unwrap();
    assert_eq!((&report["auto"], &report["seat_service"]), (&"kms".into(), &"seatd".into()), "{report}");
    for (driver, has_vblank) in [("vkms", true), ("bochs", false)] {
        let named = |card: &&Value| card["driver"].to_string().contains(driver);
        let card = report["cards"].as_array().unwrap().iter().find(named).unwrap();
        assert_schema(card, "doctor's card");
        assert!(card["has_vblank"] == has_vblank && card["connectors"][0]["modes"][0].is_string(), "{card}");
    }
}

#[test]
fn auto_does_not_go_headless_over_a_mode_that_no_display_has() {
    let _in_the_machine = Card::vkms();
    let output = Sandbox::new().run(&["--mode", "123x45", "--", "true"]);
    assert!(
        !output.status.success() && text(&output.stderr).contains("it has 1024x768"),
        "{}",
        text(&output.stderr)
    );
}
