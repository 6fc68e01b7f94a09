//! Timestamp queries around each command buffer, shown as GPU zones in Tracy.

use std::{collections::VecDeque, sync::Arc};

use ash::vk;
use tracy_client::{Client, GpuContext, GpuContextType, GpuSpan, span_location};

use super::submission::Submission;
use crate::compose::vulkan::{Called, Device, Result, Serial};

const MAX_ZONES: usize = 32;

pub struct GpuZones {
    device: Arc<Device>,
    pool: vk::QueryPool,
    context: Option<GpuContext>,
    /// The zone being recorded, then those in flight, each with the first of its two queries.
    open: Option<(Serial, u32, GpuSpan)>,
    pending: VecDeque<(Serial, u32, GpuSpan)>,
    zones: usize,
}

impl GpuZones {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let info = vk::QueryPoolCreateInfo::default()
            .query_type(vk::QueryType::TIMESTAMP)
            .query_count(2 * MAX_ZONES as u32);
        // SAFETY: timestamp pools need no feature.
        let pool = unsafe { device.raw.create_query_pool(&info, None) }.called("vkCreateQueryPool")?;
        let mut this = Self {
            device: device.clone(),
            pool,
            context: None,
            open: None,
            pending: VecDeque::new(),
            zones: 0,
        };
        let limits = &device.adapter.properties.limits;
        if let Some(client) = Client::running().filter(|_| limits.timestamp_compute_and_graphics == vk::TRUE)
        {
            let name = Some(device.adapter.name.as_str());
            let now = this.gpu_time()?;
            this.context =
                client.new_gpu_context(name, GpuContextType::Vulkan, now, limits.timestamp_period).ok();
        }
        Ok(this)
    }

    /// Tracy lines the two clocks up from one reading. This waits, and so is only for start-up.
    fn gpu_time(&self) -> Result<i64> {
        let mut submission = Submission::new(&self.device)?;
        submission.begin(0)?;
        self.stamp_start(submission.commands, 0);
        self.stamp_end(submission.commands, 0);
        submission.submit(None)?;
        self.device.wait_idle();
        Ok(self.read(0)?[1])
    }

    fn stamp_start(&self, commands: vk::CommandBuffer, query: u32) {
        // SAFETY: recording outside a render pass, and no zone in flight uses these two queries.
        unsafe {
            self.device.raw.cmd_reset_query_pool(commands, self.pool, query, 2);
            self.device.raw.cmd_write_timestamp(
                commands,
                vk::PipelineStageFlags::TOP_OF_PIPE,
                self.pool,
                query,
            );
        }
    }

    fn stamp_end(&self, commands: vk::CommandBuffer, query: u32) {
        // SAFETY: `stamp_start` reset this query earlier in the same command buffer.
        unsafe {
            self.device.raw.cmd_write_timestamp(
                commands,
                vk::PipelineStageFlags::BOTTOM_OF_PIPE,
                self.pool,
                query + 1,
            )
        };
    }

    fn read(&self, query: u32) -> Result<[i64; 2]> {
        let mut times = [0; 2];
        // SAFETY: the submission that wrote both queries has completed.
        unsafe {
            self.device.raw.get_query_pool_results(
                self.pool,
                query,
                &mut times,
                vk::QueryResultFlags::TYPE_64,
            )
        }
        .called("vkGetQueryPoolResults")?;
        Ok(times)
    }

    pub fn begin(&mut self, commands: vk::CommandBuffer, serial: Serial) {
        let wanted = Client::is_connected() && self.pending.len() < MAX_ZONES;
        let span =
            self.context.as_ref().filter(|_| wanted).and_then(|gpu| gpu.span(span_location!("compose")).ok());
        let query = 2 * (self.zones % MAX_ZONES) as u32;
        self.open = span.map(|span| (serial, query, span));
        if self.open.is_some() {
            self.stamp_start(commands, query);
        }
    }

    pub fn end(&mut self, commands: vk::CommandBuffer) {
        if let Some((serial, query, mut span)) = self.open.take() {
            self.stamp_end(commands, query);
            span.end_zone();
            self.pending.push_back((serial, query, span));
            self.zones += 1;
        }
    }

    pub fn collect(&mut self, completed: Serial) {
        while let Some((_, query, span)) = self.pending.pop_front_if(|(serial, ..)| *serial <= completed) {
            if let Ok([start, end]) = self.read(query) {
                span.upload_timestamp_start(start);
                span.upload_timestamp_end(end);
            }
        }
    }
}

impl Drop for GpuZones {
    fn drop(&mut self) {
        // SAFETY: the renderer waits for the GPU before it drops this.
        unsafe { self.device.raw.destroy_query_pool(self.pool, None) };
    }
}
