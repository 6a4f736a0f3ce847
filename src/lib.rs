//! An SSD that runs as a Linux process.

#[cfg(test)]
mod allocations;
mod buffer;
mod cache;
mod cli;
mod compare;
mod config;
mod daemon;
mod device;
mod error;
mod front;
mod ftl;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod histogram;
mod huge_array;
mod list;
mod medium;
mod nand;
mod page_index;
mod replay;
mod report;
mod request;
pub mod stats;
mod trace;
mod units;

pub use buffer::policy;
pub use cli::run_command_line;
pub use config::Config;
pub use device::{Backing, Device, Precondition};
pub use error::{Error, IoError};
pub use request::{Completion, Op, Request};
pub use units::{Bytes, Lbn, Lpn, Span, Time};
