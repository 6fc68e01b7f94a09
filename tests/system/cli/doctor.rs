use serde_json::Value;

use crate::support::compositor::{BINARY, Compositor, Sandbox, text};

fn report(command: &mut std::process::Command) -> Value {
    serde_json::from_slice(&command.args(["doctor", "--json"]).output().unwrap().stdout).unwrap()
}

#[test]
fn it_lists_lavapipe_and_chooses_a_window_only_in_a_desktop_that_answers() {
    let desktop = Compositor::start(&[]);
    let found = report(&mut desktop.command(BINARY));
    assert_eq!(found["auto"], "window");
    assert!(
        found["devices"]
            .as_array()
            .unwrap()
            .iter()
            .any(|device| device["name"].to_string().contains("llvmpipe"))
    );
    let found = report(desktop.command(BINARY).env("WAYLAND_DISPLAY", "gone"));
    assert!(
        found["auto"] == "headless" && found["reason"].to_string().contains("does not answer"),
        "{found}"
    );
}

#[test]
fn without_a_driver_it_fails_and_says_what_to_install() {
    let nowhere = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, "/nonexistent.json"));
    let output = Sandbox::new().command(BINARY).arg("doctor").envs(nowhere).output().unwrap();
    assert!(!output.status.success() && text(&output.stdout).contains("mesa-vulkan-drivers"));
}
