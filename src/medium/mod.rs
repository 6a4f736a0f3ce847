//! Where flash pages are kept: an image file, a NAND chip, memory, or nowhere.

mod contract;
mod geometry;
mod header;
mod host_file;
mod image;
mod memory;
mod mtd;
mod no_payload;
mod page_cache;
mod sync;
mod synced_file;
mod tag;

pub(crate) use contract::{Medium, Outcome};
pub(crate) use geometry::{Geometry, PageAddress};
pub(crate) use header::{FORMAT_VERSION, State, Superblock, seal, unseal};
pub(crate) use host_file::{Access, HostFile, LockedFile};
pub(crate) use image::{Image, Layout, sync_folder_of};
pub(crate) use memory::MemoryFile;
#[cfg(test)]
pub(crate) use mtd::MemoryChip;
pub(crate) use mtd::{Chip, Driver, KernelChip, Mtd};
pub(crate) use no_payload::NoPayload;
pub(crate) use sync::{HostSync, SyncJob, SyncNeed};
pub(crate) use synced_file::SyncedFile;
pub(crate) use tag::{Content, Placement, Role, Slot, Tag, crc32c, page_check};
