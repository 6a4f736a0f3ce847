//! The structures and ioctls of Linux's `mtd-abi.h` that the medium uses.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;

use nix::errno::Errno;

pub(super) const CHAR_MAJOR: u32 = 90;
pub(super) const TYPE_NOR: u8 = 3;
pub(super) const TYPE_SLC_NAND: u8 = 4;
pub(super) const TYPE_MLC_NAND: u8 = 8;
pub(super) const WRITEABLE: u32 = 0x400;
const OPS_AUTO_OOB: u8 = 1;

/// `struct mtd_info_user`
#[derive(Default)]
#[repr(C)]
pub(super) struct Info {
    pub kind: u8,
    pub flags: u32,
    size: u32,
    pub erase_size: u32,
    pub write_size: u32,
    pub spare_size: u32,
    padding: u64,
}

/// `struct nand_ecclayout_user`
#[derive(Default)]
#[repr(C)]
pub(super) struct EccLayout {
    ecc_bytes: u32,
    ecc_positions: [[u32; 32]; 2],
    free_bytes: u32,
    /// The offset and length of each free run of spare bytes.
    pub free: [[u32; 2]; 8],
}

/// `struct mtd_ecc_stats`
#[derive(Default)]
#[repr(C)]
pub(super) struct EccTotals {
    pub corrected: u32,
    pub failed: u32,
    bad_blocks: u32,
    table_blocks: u32,
}

/// `struct mtd_write_req`, which is also how `struct mtd_read_req` starts.
#[repr(C)]
struct Transfer {
    start: u64,
    data_length: u64,
    spare_length: u64,
    data: u64,
    spare: u64,
    mode: u8,
    padding: [u8; 7],
}

impl Transfer {
    fn new(start: u64, data: *const [u8], spare: *const [u8]) -> Self {
        Self {
            start,
            data_length: data.len() as u64,
            spare_length: spare.len() as u64,
            data: if data.is_empty() { 0 } else { data.expose_provenance() as u64 },
            spare: spare.expose_provenance() as u64,
            mode: OPS_AUTO_OOB,
            padding: [0; 7],
        }
    }
}

/// `struct mtd_read_req`
#[repr(C)]
struct ReadRequest {
    transfer: Transfer,
    uncorrectable: u32,
    corrected_bits: u32,
    most_bits: u32,
}

/// `struct mtd_oob_buf64`
#[repr(C)]
struct SpareRequest {
    start: u64,
    padding: u32,
    length: u32,
    spare: u64,
}

mod raw {
    use nix::{ioctl_read, ioctl_readwrite, ioctl_write_ptr};

    use super::{EccLayout, EccTotals, Info, ReadRequest, SpareRequest, Transfer};

    ioctl_read!(memgetinfo, b'M', 1, Info);
    ioctl_write_ptr!(memgetbadblock, b'M', 11, u64);
    ioctl_write_ptr!(memsetbadblock, b'M', 12, u64);
    ioctl_read!(eccgetlayout, b'M', 17, EccLayout);
    ioctl_read!(eccgetstats, b'M', 18, EccTotals);
    ioctl_write_ptr!(memerase64, b'M', 20, [u64; 2]);
    ioctl_readwrite!(memreadoob64, b'M', 22, SpareRequest);
    ioctl_readwrite!(memwrite, b'M', 24, Transfer);
    ioctl_readwrite!(memread, b'M', 26, ReadRequest);
}

pub(super) fn info(file: &File) -> nix::Result<Info> {
    let mut info = Info::default();
    // SAFETY: the kernel fills one `Info`.
    unsafe { raw::memgetinfo(file.as_raw_fd(), &mut info) }.map(|_| info)
}

pub(super) fn ecc_layout(file: &File) -> nix::Result<EccLayout> {
    let mut layout = EccLayout::default();
    // SAFETY: the kernel fills one `EccLayout`.
    unsafe { raw::eccgetlayout(file.as_raw_fd(), &mut layout) }.map(|_| layout)
}

pub(super) fn ecc_totals(file: &File) -> nix::Result<EccTotals> {
    let mut totals = EccTotals::default();
    // SAFETY: the kernel fills one `EccTotals`.
    unsafe { raw::eccgetstats(file.as_raw_fd(), &mut totals) }.map(|_| totals)
}

pub(super) fn is_bad(file: &File, offset: u64) -> nix::Result<bool> {
    // SAFETY: the kernel reads one offset.
    unsafe { raw::memgetbadblock(file.as_raw_fd(), &offset) }.map(|bad| bad > 0)
}

pub(super) fn mark_bad(file: &File, offset: u64) -> nix::Result<()> {
    // SAFETY: the kernel reads one offset.
    unsafe { raw::memsetbadblock(file.as_raw_fd(), &offset) }.map(drop)
}

pub(super) fn erase(file: &File, offset: u64, length: u64) -> nix::Result<()> {
    // SAFETY: the kernel reads an offset and a length.
    unsafe { raw::memerase64(file.as_raw_fd(), &[offset, length]) }.map(drop)
}

pub(super) fn write(file: &File, offset: u64, data: &[u8], free_spare: &[u8]) -> nix::Result<()> {
    let mut request = Transfer::new(offset, data, free_spare);
    // SAFETY: the kernel only reads the two slices, within the lengths given.
    unsafe { raw::memwrite(file.as_raw_fd(), &mut request) }.map(drop)
}

/// Gives the number of bits corrected. Failed ECC is `EBADMSG`, and still fills both slices.
pub(super) fn read(
    file: &File,
    offset: u64,
    data: &mut [u8],
    free_spare: &mut [u8],
) -> nix::Result<u32> {
    let transfer = Transfer::new(offset, &raw mut *data, &raw mut *free_spare);
    let mut request = ReadRequest { transfer, uncorrectable: 0, corrected_bits: 0, most_bits: 0 };
    // SAFETY: the kernel writes the request and the two slices, within the lengths given.
    match unsafe { raw::memread(file.as_raw_fd(), &mut request) } {
        Ok(_) | Err(Errno::EUCLEAN) => Ok(request.corrected_bits),
        Err(error) => Err(error),
    }
}

/// Reads a page's whole spare area, ECC bytes and all.
pub(super) fn read_whole_spare(file: &File, offset: u64, spare: &mut [u8]) -> nix::Result<()> {
    let (length, spare) = (spare.len() as u32, spare.as_mut_ptr().expose_provenance() as u64);
    let mut request = SpareRequest { start: offset, padding: 0, length, spare };
    // SAFETY: the kernel writes the request and the slice, within the length given.
    unsafe { raw::memreadoob64(file.as_raw_fd(), &mut request) }.map(drop)
}
