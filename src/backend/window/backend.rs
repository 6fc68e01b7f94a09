use std::{os::fd::BorrowedFd, sync::Arc};

use super::{
    host::{Host, HostEvent},
    presentation::HostReports,
};
use crate::{
    backend::{
        Backend, Dequeued, DisplayId, Event, ModeRequest, QueuedFrame,
        swapchain::{Output, Threads},
    },
    compose::vulkan::{Device, Serial},
    geometry::Size,
    timing::Nanos,
};

pub struct WindowBackend {
    output: Output,
    /// The size that the swapchain has, or has been asked to take.
    size: Size,
    reports: Option<HostReports>,
    // After what tells its threads to end, and before the host, whose connection they use.
    threads: Threads,
    host: Host,
}

impl WindowBackend {
    pub fn new(output: Output, reports: Option<HostReports>, host: Host, threads: Threads) -> Self {
        Self { size: output.info().mode.size, output, reports, threads, host }
    }

    pub fn wait_until_built(&mut self) -> anyhow::Result<()> {
        self.output.wait_until_built()
    }
}

impl Backend for WindowBackend {
    fn name(&self) -> &'static str {
        "window"
    }

    fn is_nested(&self) -> bool {
        true
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.threads.fd())
    }

    fn dispatch(&mut self, _: Nanos) {
        self.threads.clear_wakeup();
    }

    fn next_wake(&self) -> Option<Nanos> {
        self.output.next_wake()
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        for (frame, feedback) in self.reports.iter().flat_map(|reports| reports.feedback.try_iter()) {
            self.output.on_host_feedback(frame, feedback, now);
        }
        self.output.poll(now, events);
        for event in self.host.events.try_iter() {
            match event {
                HostEvent::Input(event) => events.push(Event::Input(event)),
                HostEvent::Resized(size) if size == self.size => {}
                HostEvent::Resized(size) => {
                    self.size = size;
                    self.output.resize(size);
                }
                HostEvent::Exposed => events.push(Event::Invalidate(self.output.info().id)),
                HostEvent::Ended(reason) => events.push(Event::Ended(reason.into())),
            }
        }
    }

    fn set_vsync(&mut self, _: DisplayId, on: bool, now: Nanos) {
        self.output.set_vsync(on, now);
    }

    /// The host has the last word on the size, and on the rate if it times our frames.
    fn set_mode(&mut self, _: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        self.host.request_size(mode.size)?;
        self.output.set_rate(mode.or_rate(self.output.info().mode.millihertz).millihertz, now);
        Ok(())
    }

    /// A window that is off keeps its last picture.
    fn set_power(&mut self, _: DisplayId, _: bool) -> anyhow::Result<()> {
        Ok(())
    }

    fn dequeue(&mut self, _: DisplayId) -> anyhow::Result<Option<Dequeued>> {
        Ok(self.output.dequeue())
    }

    fn queue(&mut self, _: DisplayId, frame: QueuedFrame, now: Nanos) {
        self.output.queue(frame, now);
    }

    fn cancel(&mut self, _: DisplayId) {
        self.output.cancel();
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        self.output.rendered(serial, time);
    }

    fn device_lost(&mut self, _: Nanos) {
        self.output.device_lost();
    }

    fn device_restored(&mut self, device: &Arc<Device>, _: Nanos) {
        self.output.device_restored(device);
    }

    fn buffer_states(&self, _: DisplayId) -> Vec<&'static str> {
        self.output.buffer_states()
    }
}
