//! Block traces: reading them, recording them and making them up.

mod recorder;

pub(crate) use recorder::Recorder;
