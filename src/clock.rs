use crate::{backend::monotonic_now, timing::Nanos};

#[derive(Clone)]
pub enum Clock {
    Monotonic,
    #[cfg(test)]
    Simulated(std::sync::Arc<std::sync::atomic::AtomicI64>),
}

impl Clock {
    pub fn now(&self) -> Nanos {
        match self {
            Self::Monotonic => monotonic_now(),
            #[cfg(test)]
            Self::Simulated(time) => time.load(std::sync::atomic::Ordering::Relaxed),
        }
    }
}
