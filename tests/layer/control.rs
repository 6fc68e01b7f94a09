//! The socket through which a test injects faults and asks for pixels.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use ash::vk;
use serde_json::json;

use crate::state::{self, State};
use crate::{log, os, settings};

pub fn listen(folder: &Path) -> io::Result<()> {
    let path = folder.join("control");
    // This process holds the log's lock, so any socket here is a dead one's.
    fs::remove_file(&path).ok();
    let listener = UnixListener::bind(path)?;
    os::spawn("layer-control", move || {
        for stream in listener.incoming().map_while(Result::ok) {
            // A test that hangs up early has only lost its own answer.
            os::spawn("layer-command", move || drop(serve(&stream)));
        }
    });
    Ok(())
}

fn serve(mut stream: &UnixStream) -> io::Result<()> {
    for line in BufReader::new(stream).lines() {
        let answer = run(&line?).map_or_else(|error| format!("error: {error}\n"), |word| format!("{word}\n"));
        stream.write_all(answer.as_bytes())?;
    }
    Ok(())
}

pub fn run(command: &str) -> Result<&'static str, String> {
    let words: Vec<_> = command.split_whitespace().collect();
    if let ["screenshot", name] = words[..] {
        return screenshot(name);
    }
    let mut state = state::lock();
    log::event("command", json!({ "command": command }));
    match words[..] {
        ["out-of-date", name] => {
            let display = find(&state, name)?;
            state.break_swapchains(display, vk::Result::ERROR_OUT_OF_DATE_KHR, "command");
        }
        ["surface-lost", name] => {
            let display = find(&state, name)?;
            state.break_swapchains(display, vk::Result::ERROR_SURFACE_LOST_KHR, "command");
        }
        ["suboptimal", name] => {
            let display = find(&state, name)?;
            state.swapchains.values_mut().for_each(|chain| chain.suboptimal |= chain.display == display);
        }
        ["fail-swapchains", count] => state.swapchains_to_fail = number(count)?,
        [verb @ ("hang-presents" | "resume-presents"), name] => {
            let display = find(&state, name)?;
            state.displays[display].hung = verb == "hang-presents";
        }
        [verb @ ("silence-vblank" | "resume-vblank"), name] => {
            let display = find(&state, name)?;
            state.displays[display].silent = verb == "silence-vblank";
        }
        ["lose-device"] => {
            state.gpu.lose_devices(settings::get().discrete);
            for display in 0..state.displays.len() {
                state.break_swapchains(display, vk::Result::ERROR_DEVICE_LOST, "command");
            }
        }
        ["fail-devices", count] => state.gpu.devices_to_fail = number(count)?,
        ["fail-submissions", count] => state.gpu.submissions_to_fail = number(count)?,
        ["hold-submissions"] => state.gpu.holds_submissions = true,
        ["resume-submissions"] => state.gpu.holds_submissions = false,
        ["fail-allocations", count, "after", spared] => {
            let first = state.gpu.allocations_asked.saturating_add(number(spared)?);
            state.gpu.allocations_to_fail = first..first.saturating_add(number(count)?);
        }
        ["spare-memory", "all"] => state.gpu.memory_limit = None,
        ["spare-memory", bytes] => {
            state.gpu.memory_limit = Some(state.gpu.bytes_held().saturating_add(number(bytes)?))
        }
        ["count-memory"] => {
            let (allocations, bytes) = (state.gpu.allocations.len(), state.gpu.bytes_held());
            log::event("memory", json!({ "allocations": allocations, "bytes": bytes }));
        }
        ["vt-away"] => {
            state.vt_away = true;
            (0..state.displays.len()).for_each(|display| blank(&mut state, display, "vt-away"));
        }
        ["vt-back"] => state.vt_away = false,
        ["unplug", name] => {
            let display = find(&state, name)?;
            state.break_swapchains(display, vk::Result::ERROR_SURFACE_LOST_KHR, "unplug");
            blank(&mut state, display, "unplug");
            set_unplugged(&mut state, display, true);
        }
        ["replug", name] => {
            let display = find(&state, name)?;
            set_unplugged(&mut state, display, false);
        }
        _ => return Err(format!("unknown command {command:?}")),
    }
    state::notify();
    Ok("ok")
}

fn number(word: &str) -> Result<u64, String> {
    word.parse().map_err(|_| format!("{word:?} is not a count"))
}

fn find(state: &State, name: &str) -> Result<usize, String> {
    let found = state.displays.iter().position(|display| display.name() == name);
    found.ok_or_else(|| format!("no display is named {name:?}"))
}

fn blank(state: &mut State, display: usize, cause: &str) {
    let hidden = state.displays[display].blank(cause);
    state.recycle(hidden);
}

fn set_unplugged(state: &mut State, display: usize, unplugged: bool) {
    state.displays[display].unplugged = unplugged;
    for fence in state.fences.values_mut().filter(|fence| fence.awaits_hotplug) {
        fence.signalled_at_ns = 0;
    }
}

fn screenshot(name: &str) -> Result<&'static str, String> {
    let folder = settings::get().folder.as_ref().ok_or("VKFLINGER_LAYER_DIR is not set")?;
    let (extent, pixels) = {
        let state = state::lock();
        let display = &state.displays[find(&state, name)?];
        let Some(frame) = display.shown.filter(|_| display.powered) else { return Ok("dark") };
        let image = &state.swapchains[&frame.swapchain].images[frame.image as usize];
        (image.extent, image.read())
    };
    let path = folder.join(format!("{name}.png"));
    write_png(&path, extent, &pixels).map_err(|error| format!("{}: {error}", path.display()))?;
    Ok("ok")
}

fn write_png(path: &Path, extent: vk::Extent2D, bgra: &[u8]) -> io::Result<()> {
    let mut rgb = Vec::with_capacity(bgra.len() / 4 * 3);
    for pixel in bgra.chunks_exact(4) {
        rgb.extend_from_slice(&[pixel[2], pixel[1], pixel[0]]);
    }
    let unfinished = path.with_extension(format!("{}.part", os::now_ns()));
    let mut encoder =
        png::Encoder::new(BufWriter::new(File::create(&unfinished)?), extent.width, extent.height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fastest);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&rgb)?;
    writer.finish()?;
    fs::rename(unfinished, path)
}
