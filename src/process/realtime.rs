use std::{io, sync::OnceLock};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::config::Settings;

static UNPINNED: OnceLock<CpuSet> = OnceLock::new();

/// Raises and pins the calling thread alone. Call it after the driver's threads and the child have
/// started: unlike the priority, an affinity would pass to them.
pub fn apply(settings: &Settings) {
    if let Some(Err(error)) = settings.realtime.map(set_fifo) {
        tracing::warn!(
            "running at normal priority: SCHED_FIFO needs CAP_SYS_NICE or RLIMIT_RTPRIO ({error})"
        );
    }
    if let Some(cpus) = &settings.cpus {
        if let Ok(before) = sched_getaffinity(None) {
            UNPINNED.get_or_init(|| before);
        }
        let mut set = CpuSet::new();
        for &cpu in &cpus.0 {
            set.set(cpu);
        }
        if let Err(error) = sched_setaffinity(None, &set) {
            tracing::warn!("running on any CPU: none of {:?} is available ({error})", cpus.0);
        }
    }
}

/// Gives a thread or a child that the main loop has started the CPUs that were ours before [`apply`].
/// It is async-signal-safe.
pub fn unpin() {
    // It fails only if those CPUs have gone.
    let _ = UNPINNED.get().map(|cpus| sched_setaffinity(None, cpus));
}

fn set_fifo(priority: i32) -> io::Result<()> {
    // SAFETY: all zeros is a valid `sched_param`.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority;
    // SAFETY: the pointer is to a local.
    match unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
