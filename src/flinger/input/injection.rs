//! Carries out requests for input: one at a time, and no faster than the program reads.

use std::collections::VecDeque;

use smithay::input::keyboard::Keysym;

use super::script::Step;
use crate::{
    control::{
        ConnectionId,
        injection::{Action, Injection},
    },
    flinger::Flinger,
    input::typist::Typist,
    limits::INJECTIONS,
    timing::{MILLISECOND, Nanos, SECOND},
    wayland::seat::{InputSource, KeyReadiness},
};

/// For commits that their own client holds back.
const COMMIT_PATIENCE: Nanos = SECOND;
/// For a program that does not read its socket.
const READER_PATIENCE: Nanos = 30 * SECOND;
/// For a program that has just started to ask for the keyboard.
const START_PATIENCE: Nanos = 5 * SECOND;
const RETRY: Nanos = 4 * MILLISECOND;
/// After this many steps, the rest of the compositor gets a millisecond.
const BURST: usize = 32;
/// For X11 programs to look up the keys that they have been sent, before those change their meaning.
const REMAP_PAUSE: Nanos = 300 * MILLISECOND;

#[derive(Default)]
pub(super) struct Injections {
    waiting: VecDeque<Waiting>,
    running: Option<Running>,
    typist: Typist,
    last_key: Nanos,
}

/// It starts once the scene has the commits that came before it, so it lands where a screenshot shows.
struct Waiting {
    id: ConnectionId,
    injection: Injection,
    mark: u64,
    until: Nanos,
}

struct Running {
    id: ConnectionId,
    steps: VecDeque<Step>,
    resume_at: Nanos,
    /// It is between two keys, and may be cut short there.
    delayed: bool,
    last_progress: Nanos,
    keys_sent: usize,
}

impl Flinger {
    pub(in crate::flinger) fn inject(&mut self, id: ConnectionId, injection: Injection) {
        if let Err(why) = INJECTIONS.check(self.input.injections.waiting.len() + 1) {
            return self.control.refuse(id, why);
        }
        // A commit that was sent before the request may still be lying in its own socket.
        self.wayland.catch_up();
        self.take_commits();
        let (mark, until) = (self.queue.last_submitted(), self.clock.now() + COMMIT_PATIENCE);
        self.input.injections.waiting.push_back(Waiting { id, injection, mark, until });
    }

    /// Slow typing stops when nobody waits for it.
    pub(in crate::flinger) fn abandon_injection(&mut self, id: ConnectionId) {
        self.input.injections.running.take_if(|running| running.id == id && running.delayed);
    }

    pub(super) fn next_injection_wake(&self) -> Option<Nanos> {
        let Injections { waiting, running, .. } = &self.input.injections;
        let start = |next: &Waiting| if self.may_start(next) { self.clock.now() } else { next.until };
        running.as_ref().map(|running| running.resume_at).or_else(|| waiting.front().map(start))
    }

    fn may_start(&self, waiting: &Waiting) -> bool {
        let pending = self.queue.has_ready_up_to(waiting.mark) || self.queue.holds_any_up_to(waiting.mark);
        !pending || waiting.until <= self.clock.now()
    }

    pub(super) fn serve_injections(&mut self) {
        let Some(mut running) = self.input.injections.running.take().or_else(|| self.start_injection())
        else {
            return;
        };
        match self.advance_injection(&mut running) {
            Ok(()) if !running.steps.is_empty() => self.input.injections.running = Some(running),
            result => {
                if result.is_err() {
                    self.release_keys_of(&running);
                }
                // Whoever asked may count on the events being in their clients' sockets.
                self.wayland.flush();
                self.control.reply(running.id, result);
            }
        }
    }

    fn start_injection(&mut self) -> Option<Running> {
        self.input.injections.waiting.front().filter(|next| self.may_start(next))?;
        let (Waiting { id, injection, .. }, now) =
            (self.input.injections.waiting.pop_front()?, self.clock.now());
        let steps = self.script(injection).map_err(|problem| self.control.refuse(id, problem)).ok()?;
        Some(Running { id, steps, resume_at: now, delayed: false, last_progress: now, keys_sent: 0 })
    }

    fn advance_injection(&mut self, running: &mut Running) -> Result<(), String> {
        let now = self.clock.now();
        for _ in 0..BURST {
            let Some(&step) = running.steps.front().filter(|_| running.resume_at <= now) else {
                return Ok(());
            };
            if let Some(time) = self.prepare_step(step, running)? {
                running.resume_at = time;
                return Ok(());
            }
            running.steps.pop_front();
            self.take_step(step, running);
            running.last_progress = running.resume_at.max(now);
        }
        running.resume_at = running.resume_at.max(now + MILLISECOND);
        Ok(())
    }

    /// Returns when to try again, if the step cannot be taken now.
    fn prepare_step(&mut self, step: Step, running: &Running) -> Result<Option<Nanos>, String> {
        let symbol = match step {
            Step::Key(symbol, None | Some(Action::Press)) => Some(symbol),
            Step::Drain => None,
            _ => return Ok(None),
        };
        let now = self.clock.now();
        let failure = |why: &str| match running.keys_sent {
            0 => Err(why.to_owned()),
            count => Err(format!("{why}, after {count} keys")),
        };
        match self.wayland.flush_keys() {
            KeyReadiness::NoFocus if symbol.is_some() => return failure("no window has the keyboard"),
            KeyReadiness::Busy if now < running.last_progress + READER_PATIENCE => {
                return Ok(Some(now + RETRY));
            }
            KeyReadiness::NoKeyboard if now < running.last_progress + START_PATIENCE => {
                return Ok(Some(now + RETRY));
            }
            KeyReadiness::NoKeyboard => return failure("the program that has the keyboard takes no keys"),
            KeyReadiness::Busy => return failure("the program that has the keyboard does not read from it"),
            _ => {}
        }
        let Injections { typist, last_key, .. } = &mut self.input.injections;
        if symbol.is_some_and(|symbol| !typist.knows(symbol)) {
            if typist.is_full() && now < *last_key + REMAP_PAUSE {
                return Ok(Some(*last_key + REMAP_PAUSE));
            }
            let symbol_of = |step: &Step| if let Step::Key(symbol, _) = step { Some(*symbol) } else { None };
            let keymap = typist
                .learn(running.steps.iter().filter_map(symbol_of))
                .map_err(|error| error.to_string())?;
            self.wayland.set_control_keymap(&keymap);
            if let Some(symbol) = symbol.filter(|&symbol| !typist.knows(symbol)) {
                return failure(&format!("xkb cannot put the symbol {:#x} on a key", symbol.raw()));
            }
        }
        Ok(None)
    }

    fn take_step(&mut self, step: Step, running: &mut Running) {
        let (source, time) = (&InputSource::Control, self.input_time());
        running.delayed = matches!(step, Step::Delay(_));
        match step {
            Step::Key(symbol, action) => {
                self.strike(symbol, action);
                running.keys_sent += usize::from(action != Some(Action::Release));
            }
            Step::Drain => {}
            Step::MoveWindow(window, corner) => self.wayland.move_window(window, corner),
            Step::Event(event) => self.handle_input(source, event),
            Step::PointTo(place) => self.point_to(source, Some(place)),
            Step::Touch(finger, place) => {
                self.input.active = true;
                if self.wayland.is_touching(source, finger) {
                    self.wayland.touch_motion(&self.scene, source, finger, place, time);
                } else {
                    self.wayland.touch_down(&self.scene, source, finger, place, time);
                }
            }
            Step::Delay(_) if !self.control.is_keeping_up(running.id) => running.steps.clear(),
            Step::Pause(milliseconds) | Step::Delay(milliseconds) => {
                running.resume_at = self.clock.now() + Nanos::from(milliseconds) * MILLISECOND;
            }
        }
    }

    fn strike(&mut self, symbol: Keysym, action: Option<Action>) {
        let time = self.input_time();
        let Injections { typist, last_key, .. } = &mut self.input.injections;
        *last_key = self.clock.now();
        if action != Some(Action::Release) {
            typist
                .press(symbol)
                .into_iter()
                .for_each(|code| self.wayland.key(&InputSource::Control, code, true, time));
        }
        if action != Some(Action::Press) {
            typist
                .release(symbol)
                .into_iter()
                .for_each(|code| self.wayland.key(&InputSource::Control, code, false, time));
        }
    }

    /// A chord that is cut short must not leave its modifiers down.
    fn release_keys_of(&mut self, running: &Running) {
        for step in &running.steps {
            if let Step::Key(symbol, action @ Some(Action::Release)) = *step {
                self.strike(symbol, action);
            }
        }
    }
}
