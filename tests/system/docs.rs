//! The README and `docs/`: their links lead somewhere, and their commands and transactions work.
//!
//! `cli/configuration.rs` runs their TOML, and `tests/programs` the scripts of `docs/ci.md`.

use std::{
    collections::HashSet,
    env, fs,
    path::{Path, PathBuf},
};

use crate::support::{
    client::{Client, Window},
    compositor::{BINARY, Compositor, require, text},
    picture::WHITE,
};

fn pages() -> Vec<PathBuf> {
    let mut pages: Vec<_> = fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.push("README.md".into());
    pages
}

/// A page without its fenced code, in which `#` starts a comment and not a heading.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &Path) -> HashSet<String> {
    let prose = prose(page);
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    headings
        .map(|heading| {
            let mut anchor = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            anchor.retain(|character| character.is_alphanumeric() || "-_".contains(character));
            anchor
        })
        .collect()
}

/// The targets of a page's links and images, but for those on the web.
fn links(page: &Path) -> Vec<String> {
    let prose = prose(page);
    let targets = prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
    targets.filter(|target| !target.contains("://")).map(str::to_owned).collect()
}

#[test]
fn every_link_and_anchor_resolves() {
    let mut broken = Vec::new();
    for page in pages() {
        for link in links(&page) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let resolves = target.exists() && (anchor.is_empty() || anchors(&target).contains(anchor));
            if !resolves {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn the_readme_links_to_every_page() {
    let links = links(Path::new("README.md"));
    for page in pages().iter().filter(|page| page.starts_with("docs")) {
        let page = page.to_str().unwrap();
        assert!(links.iter().any(|link| link.starts_with(page)), "README.md has no link to {page}");
    }
}

/// A compositor with what the examples take for granted: two monitors, a window called foot, and their files.
fn start() -> (Compositor, Client, Window) {
    let compositor = Compositor::start(&[]);
    for (stack, name) in [("0", "HDMI-A-1"), ("1", "HDMI-A-2")] {
        compositor.ctl(&["display", "add", name, "--mode", "640x480", "--stack", stack]);
    }
    compositor.ctl(&["display", "remove", "HEADLESS-1"]);
    let mut client = compositor.client();
    let window = client.window("foot");
    client.fill(&window, WHITE);
    compositor.ctl(&["wait", "--app-id", "foot"]);

    compositor.sandbox.write("layout.json", r#"{"changes": []}"#);
    let logo = image::RgbImage::from_pixel(8, 4, image::Rgb([0, 255, 0]));
    logo.save(compositor.sandbox.path().join("logo.png")).unwrap();
    (compositor, client, window)
}

/// Runs each of a page's indented lines that calls `vkflinger ctl`, in order, in one compositor.
fn run_commands(page: &str) -> Compositor {
    let prose = prose(Path::new(page));
    let mut commands: Vec<_> = prose.lines().filter_map(|line| line.strip_prefix("    ")).collect();
    commands.retain(|line| line.starts_with("vkflinger ctl ") || line.contains("| vkflinger ctl "));
    assert!(!commands.is_empty(), "{page} has no commands");

    let (compositor, _client, _window) = start();
    let folder = Path::new(BINARY).parent().unwrap();
    let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
    for command in commands {
        let mut shell = compositor.command("bash");
        let output = shell.args(["-o", "pipefail", "-c", command]).env("PATH", &path).output().unwrap();
        assert!(output.status.success(), "{page}: {command}\n{}", text(&output.stderr));
    }
    compositor
}

#[test]
fn the_commands_for_displays_run() {
    run_commands("docs/displays.md");
}

#[test]
fn the_commands_for_a_kiosk_run() {
    run_commands("docs/kiosk.md");
}

#[test]
fn the_commands_for_transactions_run() {
    run_commands("docs/transactions.md");
}

#[test]
fn the_commands_for_troubleshooting_run() {
    run_commands("docs/troubleshooting.md");
}

#[test]
fn the_commands_for_capture_run_and_record_every_frame() {
    require("ffmpeg", "ffmpeg");
    let compositor = run_commands("docs/capture.md");
    let film = fs::metadata(compositor.sandbox.path().join("film.y4m")).unwrap();
    assert_eq!(film.len() / (1280 * 720 * 3 / 2), 30);
}

#[test]
fn every_transaction_is_accepted_and_changes_the_picture() {
    let page = fs::read_to_string("docs/transactions.md").unwrap();
    let examples: Vec<_> =
        page.split("```json").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(examples.len() >= 3);
    for example in examples {
        let (compositor, _client, _window) = start();
        let file = compositor.sandbox.write("layout.json", example);
        compositor.ctl(&["apply", file.to_str().unwrap()]);
        assert!(compositor.screenshot().distinct_colours() > 1, "{example}");
    }
}
