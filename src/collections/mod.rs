//! Containers that several layers share.

pub(crate) mod histogram;
pub(crate) mod huge_array;
mod huge_pages;
pub(crate) mod index;
pub(crate) mod list;
pub(crate) mod payload_memory;
pub(crate) mod shared_bytes;
pub(crate) mod shared_pages;
pub(crate) mod shuffle;
pub(crate) mod table;
