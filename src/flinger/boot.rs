//! The boot animation: layers that are there from the first frame, and go in the one that shows a client.

use std::{
    collections::BTreeMap,
    f64::consts::TAU,
    fs,
    path::{Path, PathBuf},
};

use super::{Flinger, ThreadEvent};
use crate::{
    backend::Kind,
    buffer::{
        Buffer,
        image_file::{self, Decoded},
    },
    color::Color,
    compose::Composer,
    config::{BootAnimation, BootSource},
    geometry::{Affine, Size},
    scene::{Content, Inherited, LayerId, Parent, Part, Restyle, StackId, Style, Transaction},
    timing::{Nanos, SECOND},
};

const BACKGROUND: [u8; 3] = [0x14, 0x18, 0x21];
const DOT: [u8; 4] = [0xdc, 0xe6, 0xf5, 0xff];
const DOTS: usize = 3;
const PULSE: Nanos = SECOND * 6 / 5;
const USUAL_FPS: f64 = 30.0;

pub(super) struct Boot {
    physical_only: bool,
    /// `None` is the built-in animation.
    sequence: Option<ImageSequence>,
    interval: Nanos,
    /// When the picture should next change, if it can.
    due: Option<Nanos>,
    /// For each stack, the background and then what stands on it.
    layers: BTreeMap<StackId, Vec<LayerId>>,
}

/// Frames are decoded one ahead, so a long animation takes no more memory than a short one.
struct ImageSequence {
    files: Vec<PathBuf>,
    background: [u8; 3],
    shown: Buffer,
    next: Option<Decoded>,
    /// Of the file that was last sent to be decoded.
    index: usize,
}

impl ImageSequence {
    fn open(path: &Path, max_side: i32) -> Result<Self, String> {
        let mut files = vec![path.to_owned()];
        if let Ok(entries) = fs::read_dir(path) {
            files = entries.flatten().map(|entry| entry.path()).filter(|file| is_frame(file)).collect();
            files.sort_by_cached_key(|file| in_counting_order(&file.to_string_lossy()));
        }
        let first = image_file::load(
            files.first().ok_or_else(|| format!("{path:?} holds no PNG or JPEG"))?,
            max_side,
        )?;
        Ok(Self { files, background: first.corner(), shown: first.into_buffer(), next: None, index: 0 })
    }
}

fn is_frame(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    !name.starts_with('.') && [".png", ".jpg", ".jpeg"].iter().any(|end| name.ends_with(end))
}

/// Pads every number, so that 2 comes before 10.
fn in_counting_order(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padding = |run: &[u8]| if run[0].is_ascii_digit() { 20_usize.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied())).collect()
}

impl Boot {
    fn draw(
        &mut self,
        stack: StackId,
        area: Size,
        time: Nanos,
        new_frame: bool,
        transaction: &mut Transaction,
    ) {
        let is_new = !self.layers.contains_key(&stack);
        let count = if self.sequence.is_some() { 1 } else { DOTS };
        let layers =
            self.layers.entry(stack).or_insert_with(|| (0..=count).map(|_| LayerId::unique()).collect());
        let [red, green, blue] = self.sequence.as_ref().map_or(BACKGROUND, |sequence| sequence.background);
        let change = transaction.change(layers[0]);
        (change.create, change.name, change.z) = (true, Some("boot-animation".into()), Some(i32::MIN));
        change.parent = Some(Parent::Stack(stack));
        change.content = Some(Content::Color(Color::from_straight([red, green, blue, u8::MAX])));
        for (index, &layer) in layers[1..].iter().enumerate() {
            let change = transaction.change(layer);
            (change.create, change.parent) = (true, Some(Parent::Layer(layers[0])));
            let (content, style) = match &self.sequence {
                Some(sequence) => (Content::Image, centred(sequence.shown.size, area)),
                None => (Content::Color(Color::from_straight(DOT)), dot(index, area, time)),
            };
            (change.content, change.restyle) = (Some(content), Some(Box::new(Restyle::from(&style))));
            if let Some(sequence) = self.sequence.as_ref().filter(|_| is_new || new_frame) {
                (change.buffer, change.damage) =
                    (Some(Some(sequence.shown.clone())), sequence.shown.size.rect().into());
            }
        }
    }
}

/// Shrunk if it must be, and never enlarged.
fn centred(image: Size, area: Size) -> Style {
    let scale = (f64::from(area.width) / f64::from(image.width))
        .min(f64::from(area.height) / f64::from(image.height))
        .min(1.0);
    let side = |pixels: i32| ((f64::from(pixels) * scale).round() as i32).max(1);
    let size = Size::new(side(image.width), side(image.height));
    let position = (((area.width - size.width) / 2).into(), ((area.height - size.height) / 2).into());
    Style { position: Some(position), size: Some(size), ..Style::NONE }
}

fn dot(index: usize, area: Size, time: Nanos) -> Style {
    let side = (area.width.min(area.height) / 48).max(4);
    let x = area.width / 2 + side * (4 * index as i32 - 2 * DOTS as i32 + 1) / 2;
    let phase = time.rem_euclid(PULSE) as f64 / PULSE as f64 - index as f64 / 6.0;
    Style {
        position: Some((x.into(), ((area.height - side) / 2).into())),
        size: Some(Size::new(side, side)),
        corner_radius: Some(side.into()),
        alpha: Some(0.6 + 0.4 * (phase * TAU).sin()),
        ..Style::NONE
    }
}

impl Flinger {
    /// Call before the first frame. It reads one image, so that there is no black frame to wait in.
    pub(super) fn set_boot_animation(&mut self, BootAnimation { source, frame_rate }: &BootAnimation) {
        let (sequence, fps) = match source {
            BootSource::Off => return,
            BootSource::Auto | BootSource::BuiltIn => (None, USUAL_FPS),
            BootSource::Path(path) => {
                let sequence = ImageSequence::open(path, self.renderer.max_image_side());
                let warn = |problem: &_| tracing::warn!("showing the built-in boot animation: {problem}");
                (sequence.inspect_err(warn).ok(), frame_rate.unwrap_or(USUAL_FPS))
            }
        };
        let interval = (SECOND as f64 / fps) as Nanos;
        self.boot = Some(Boot {
            physical_only: *source == BootSource::Auto,
            sequence,
            interval,
            due: None,
            layers: BTreeMap::new(),
        });
        self.decode_boot_frame();
    }

    fn decode_boot_frame(&mut self) {
        if let Some(sequence) = self
            .boot
            .as_mut()
            .and_then(|boot| boot.sequence.as_mut())
            .filter(|sequence| sequence.files.len() > 1)
        {
            sequence.index = (sequence.index + 1) % sequence.files.len();
            let (file, max_side) = (sequence.files[sequence.index].clone(), self.renderer.max_image_side());
            self.workers.run(move || ThreadEvent::BootFrame(image_file::load(&file, max_side)));
        }
    }

    pub(super) fn boot_frame_decoded(&mut self, frame: Result<Decoded, String>) {
        let Some(sequence) = self.boot.as_mut().and_then(|boot| boot.sequence.as_mut()) else { return };
        match frame {
            Ok(frame) => sequence.next = Some(frame),
            Err(problem) => {
                tracing::warn!("{problem}");
                sequence.files.remove(sequence.index);
                sequence.index = sequence.index.checked_sub(1).unwrap_or(sequence.files.len() - 1);
                self.decode_boot_frame();
            }
        }
        self.signal_invalidate();
    }

    /// When a frame should next show the animation, if one should.
    pub(super) fn next_boot_frame(&self) -> Option<Nanos> {
        let boot = self.boot.as_ref()?;
        let is_seen = self
            .displays
            .iter()
            .any(|display| display.is_lit() && boot.layers.contains_key(&display.settings.stack));
        boot.due.filter(|_| is_seen && boot.sequence.as_ref().is_none_or(|sequence| sequence.next.is_some()))
    }

    /// Its part of the frame that is shown at `time`. Call it once the rest of that frame is in the scene.
    pub(super) fn animate_boot(&mut self, time: Nanos) -> Transaction {
        let mut transaction = Transaction::default();
        let Some(mut boot) = self.boot.take() else { return transaction };
        if self.shows_a_client() {
            boot.layers.values().flatten().for_each(|&layer| transaction.change(layer).remove = true);
            return transaction;
        }
        let mut new_frame = false;
        if boot.due.is_some_and(|due| due <= time)
            && let Some(sequence) = &mut boot.sequence
            && let Some(next) = sequence.next.take()
        {
            (sequence.shown, new_frame) = (next.into_buffer(), true);
        }
        if boot.due.is_none() || new_frame || boot.sequence.is_none() {
            // From when it was due, so that the rate holds; but never so as to race after a stall.
            let start =
                boot.due.filter(|&due| time - due < boot.interval).unwrap_or(time - boot.interval / 16);
            boot.due = Some(if start > time { start } else { start + boot.interval });
        }
        for display in &self.displays {
            if display.kind == Kind::Physical || !(boot.physical_only || display.is_virtual()) {
                boot.draw(display.settings.stack, display.area(), time, new_frame, &mut transaction);
            }
        }
        self.boot = Some(boot);
        if new_frame {
            self.decode_boot_frame();
        }
        transaction
    }

    /// Whether a program or a script has put anything on a display.
    fn shows_a_client(&self) -> bool {
        let mut found = false;
        for display in &self.displays {
            self.scene.walk(display.settings.stack, &Inherited::root(Affine::IDENTITY), |placed| {
                let scripted = matches!(placed.layer.content, Content::Color(_) | Content::Image)
                    && self.scripts.has_created(placed.id);
                let drawn = placed.layer.content == Content::Surface || scripted;
                found |= drawn && placed.part == Part::Body && placed.state.shows() && !placed.state.cursor;
            });
        }
        found
    }
}
