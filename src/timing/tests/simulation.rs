//! The real scheduler between a made-up display, timer, GPU and clients.

use std::collections::BTreeMap;

use super::Random;
use crate::timing::{
    ClientKey, MICROSECOND as US, MILLISECOND as MS, Nanos, PlannedFrame, Policy, SECOND, Scheduler, Vsync,
    Wake, percentile,
};

/// How long something takes, given the time at which it starts.
pub type Work = Box<dyn Fn(Nanos, &mut Random) -> Nanos>;

pub fn about(duration: Nanos) -> Work {
    Box::new(move |_, random| duration + random.between(20 * US, 200 * US))
}

pub struct Setup {
    pub policy: Policy,
    pub hertz: Nanos,
    pub compose: Work,
    pub clients: Vec<Work>,
    pub timer_lateness: Work,
    /// How long before a vblank the display must have the frame.
    pub commit_deadline: Work,
    /// At this time the display's phase jumps by this much.
    pub jump: Option<(Nanos, Nanos)>,
}

impl Setup {
    pub fn of(clients: impl IntoIterator<Item = Work>) -> Self {
        let clients = clients.into_iter().collect();
        Self {
            policy: Policy::Adaptive,
            hertz: 60,
            compose: about(300 * US),
            clients,
            timer_lateness: Box::new(noisy_timer),
            commit_deadline: Box::new(|_, _| 0),
            jump: None,
        }
    }
}

enum Event {
    Vblank,
    Commit(usize, Wake),
}

struct InFlight {
    frame: PlannedFrame,
    began: Nanos,
    ready: Nanos,
    woken: Vec<(usize, Nanos)>,
}

pub struct Run {
    period: Nanos,
    /// For each client, when each shown frame was begun and when it appeared.
    shown: Vec<Vec<(Nanos, Nanos)>>,
    pub vblanks_listened_to: Vec<Nanos>,
}

#[derive(Debug)]
pub struct Figures {
    pub fps: f64,
    pub late_percent: f64,
    pub late: usize,
    pub median: Nanos,
}

impl Run {
    pub fn figures(&self, client: usize, from: Nanos, to: Nanos) -> Figures {
        let frames: Vec<_> =
            self.shown[client].iter().filter(|(_, shown)| (from..to).contains(shown)).collect();
        let late = frames.windows(2).filter(|pair| pair[1].1 - pair[0].1 > self.period * 3 / 2).count();
        let mut latencies: Vec<_> = frames.iter().map(|(woke, shown)| shown - woke).collect();
        latencies.sort_unstable();
        Figures {
            fps: frames.len() as f64 * 1e9 / (to - from) as f64,
            late_percent: 100.0 * late as f64 / frames.len() as f64,
            late,
            median: percentile(&latencies, 50).unwrap(),
        }
    }
}

/// Shaped after a real machine: 0.09 ms at the median, 1.4 ms at p99 and 2.6 ms at p99.9.
fn noisy_timer(_: Nanos, random: &mut Random) -> Nanos {
    match random.unit() {
        ..0.97 => random.between(40 * US, 140 * US),
        ..0.99 => random.between(140 * US, 1400 * US),
        ..0.999 => random.between(1400 * US, 2600 * US),
        _ => random.between(2600 * US, 5 * MS),
    }
}

struct World {
    setup: Setup,
    scheduler: Scheduler,
    random: Random,
    events: BTreeMap<(Nanos, usize), Event>,
    /// Each client's unlatched frame: when it was begun, and whether its callback is still to come.
    committed: Vec<Option<(Nanos, bool)>>,
    in_flight: Option<InFlight>,
    refreshes: i64,
    run: Run,
}

pub fn simulate(setup: Setup, duration: Nanos) -> Run {
    // The panel runs 0.1% off its nominal rate.
    let (nominal, count) = (SECOND / setup.hertz, setup.clients.len());
    let mut world = World {
        scheduler: Scheduler::new(nominal, setup.policy, 0),
        random: Random(1),
        events: [((nominal / 3, usize::MAX), Event::Vblank)].into(),
        committed: vec![Some((0, true)); count],
        in_flight: None,
        refreshes: 0,
        run: Run {
            period: nominal + nominal / 1000,
            shown: vec![Vec::new(); count],
            vblanks_listened_to: Vec::new(),
        },
        setup,
    };
    world.scheduler.request_frame(0, 0);
    let mut now = 0;
    while now < duration {
        let timer = world.scheduler.next_wake(now).map(|time| {
            if time > now { time + (world.setup.timer_lateness)(time, &mut world.random) } else { now }
        });
        let event =
            world.events.first_entry().filter(|entry| timer.is_none_or(|timer| entry.key().0 <= timer));
        match event.map(|entry| entry.remove_entry()) {
            Some(((time, _), event)) => {
                now = time;
                world.handle(event, now);
            }
            None => now = timer.unwrap(),
        }
        world.tick(now);
    }
    world.run
}

impl World {
    fn handle(&mut self, event: Event, now: Nanos) {
        let Event::Commit(client, wake) = event else { return self.vblank(now) };
        let (key, present) = (ClientKey(client as u64), self.scheduler.request_frame(now, now).time);
        let missed = self.scheduler.client_committed(key, wake, present, now) == Some(true);
        if missed {
            self.scheduler.request_wake(key, now);
        }
        self.committed[client] = Some((wake.at, !missed));
    }

    fn vblank(&mut self, now: Nanos) {
        let jump = self.setup.jump.take_if(|(time, _)| *time <= now).map_or(0, |(_, by)| by);
        self.events.insert((now + self.run.period + jump, usize::MAX), Event::Vblank);
        self.refreshes += 1;
        let stamp = Vsync { time: now + self.random.between(-50 * US, 50 * US), count: self.refreshes };
        if self.scheduler.wants_vsync(now, false) {
            self.run.vblanks_listened_to.push(now);
            self.scheduler.add_vblank(stamp, now);
        }
        if let Some(InFlight { frame, began, ready, woken }) = self
            .in_flight
            .take_if(|frame| frame.ready + (self.setup.commit_deadline)(now, &mut self.random) < now)
        {
            self.scheduler.frame_presented(frame, began, ready, stamp, now);
            woken.into_iter().for_each(|(client, woke)| self.run.shown[client].push((woke, now)));
        }
    }

    fn tick(&mut self, now: Nanos) {
        if let Some(frame) = self.scheduler.take_due_frame(now) {
            let mut woken = Vec::new();
            for (client, commit) in self.committed.iter_mut().enumerate() {
                let Some((woke, wants_callback)) = commit.take() else { continue };
                woken.push((client, woke));
                if wants_callback {
                    self.scheduler.request_wake(ClientKey(client as u64), now);
                }
            }
            let ready = now + (self.setup.compose)(now, &mut self.random);
            self.scheduler.frame_queued();
            self.in_flight = Some(InFlight { frame, began: now, ready, woken });
        }
        let mut wakes = self.scheduler.take_due_wakes(now);
        wakes.sort_by_key(|(key, _)| *key);
        for (ClientKey(client), wake) in wakes {
            let done = now + self.setup.clients[client as usize](now, &mut self.random);
            self.events.insert((done, client as usize), Event::Commit(client as usize, wake));
        }
    }
}
