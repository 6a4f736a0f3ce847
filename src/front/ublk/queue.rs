//! The transport: turns the kernel's descriptors into requests, and completions into commits.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use libublk::sys;
use nix::poll::PollFlags;

use super::channel::Channel;
use super::control::failure;
use super::limits::{DEPTH, MAX_TRANSFER, SECTOR_SHIFT};
use super::record::IntactMark;
use super::zones;
use crate::collections::payload_memory::PayloadMemory;
use crate::device::Device;
use crate::error::{Error, IoResult};
use crate::front::engine::Port;
use crate::front::poll_set::PollSet;
use crate::front::reply_queue::RequestId;
use crate::front::transport::Transport;
use crate::request::{Completion, Data, Op, Request};
use crate::units::Bytes;

/// The device borrows the whole buffer of a write this long, and need not copy from it.
const LONG_WRITE: usize = MAX_TRANSFER as usize / 4;

pub(super) struct Queue {
    channel: Channel,
    /// Requests that have arrived and are not submitted yet.
    waiting: VecDeque<(u16, Request)>,
    /// For each tag, what to commit if the device reports success.
    results: [i32; DEPTH as usize],
    /// For each tag, the sector where an append went, or 0.
    appended_at: [u64; DEPTH as usize],
    /// The device carries out a request at once, so one buffer serves every tag.
    buffer: PayloadMemory,
    mark: Option<IntactMark>,
    stopping: Arc<AtomicBool>,
}

impl Queue {
    pub fn new(channel: Channel, mark: Option<IntactMark>, stopping: Arc<AtomicBool>) -> Self {
        Self {
            channel,
            waiting: VecDeque::with_capacity(DEPTH.into()),
            results: [0; DEPTH as usize],
            appended_at: [0; DEPTH as usize],
            // Not zeroes, so that its pages are in memory before any is needed to free memory.
            buffer: vec![0xff; MAX_TRANSFER as usize].into(),
            mark,
            stopping,
        }
    }

    fn collect(&mut self, port: &mut Port<'_>) -> Result<(), Error> {
        self.send()?;
        let known = self.waiting.len();
        loop {
            let Some((tag, status)) = self.channel.arrivals().next() else { break };
            match status {
                0 => self.take(tag, port.device()),
                _ if self.stopping.load(Ordering::Relaxed) => {}
                sys::UBLK_IO_RES_ABORT => {
                    return Err(failure("serve", "another program has removed it"));
                }
                _ => return Err(failure("serve", io::Error::from_raw_os_error(-status))),
            }
        }
        if self.waiting.len() > 1 {
            for (_, read) in self.waiting.range(known..).filter(|(_, it)| it.op == Op::Read) {
                port.prefetch(read.offset, read.length);
            }
        }
        Ok(())
    }

    fn take(&mut self, tag: u16, device: &Device) {
        let descriptor = self.channel.descriptor(tag);
        if let Some(request) = decode(&descriptor).or_else(|| zones::command(&descriptor, device)) {
            self.waiting.push_back((tag, request));
        } else if descriptor.op_flags & 0xff == sys::UBLK_IO_OP_REPORT_ZONES {
            let given = !device.is_off()
                && self
                    .channel
                    .give_data(tag, zones::report(&descriptor, device, &mut self.buffer))
                    .is_ok();
            // The kernel would ask again for the rest of its buffer, so this claims all of that.
            self.channel.commit(tag, if given { MAX_TRANSFER.cast_signed() } else { -libc::EIO });
        } else {
            self.channel.commit(tag, -libc::EOPNOTSUPP);
        }
    }

    fn submit(&mut self, tag: u16, request: &Request, port: &mut Port<'_>) {
        let length = if request.op.has_data() { request.length.0 as usize } else { 0 };
        let (id, is_write) = (RequestId(tag.into()), request.op.is_write());
        if is_write && self.channel.take_data(tag, &mut self.buffer[..length]).is_err() {
            return self.channel.commit(tag, -libc::EIO);
        }
        let loan =
            if is_write && length >= LONG_WRITE { port.lend(&mut self.buffer) } else { None };
        let data = match &loan {
            Some(loan) => {
                self.buffer.grow_to(MAX_TRANSFER as usize);
                Data::Shared(&loan[..length])
            }
            None => Data::Exclusive(&mut self.buffer[..length]),
        };
        let Completion { result, appended_at, .. } = port.submit(id, request, data, || {});
        self.appended_at[usize::from(tag)] = appended_at.unwrap_or_default().0 >> SECTOR_SHIFT;
        // After a failure the buffer holds another request's data, which the reader must not see.
        let has_read = request.op == Op::Read && result.is_ok();
        let lost = has_read && self.channel.give_data(tag, &self.buffer[..length]).is_err();
        self.results[usize::from(tag)] =
            if lost { -libc::EIO } else { (length as u32).cast_signed() };
    }
}

impl Transport for Queue {
    fn watch<'fd>(&'fd self, polls: &mut PollSet<'fd>) {
        polls.add(self.channel.readiness(), PollFlags::POLLIN);
    }

    fn receive(&mut self, port: &mut Port<'_>) -> Result<bool, Error> {
        // Before any write is taken, so that the mark never promises more than the device keeps.
        if let Some(mark) = &mut self.mark {
            port.expect_recovery();
            mark.set(port.device().keeps_acknowledged_writes())?;
        }
        self.collect(port)?;
        let mut submitted = false;
        while let Some((RequestId(tag), request)) = port.take_fetched() {
            if port.must_wait(request.op) {
                self.waiting.push_back((tag as u16, request));
            } else {
                self.submit(tag as u16, &request, port);
                submitted = true;
            }
        }
        for _ in 0..self.waiting.len() {
            if submitted && port.should_yield() {
                break;
            }
            let Some((tag, request)) = self.waiting.pop_front() else { break };
            if port.must_wait(request.op) {
                self.waiting.push_back((tag, request));
            } else if !port.fetch_first(RequestId(tag.into()), &request) {
                self.submit(tag, &request, port);
                submitted = true;
            }
        }
        Ok(submitted)
    }

    fn complete(&mut self, RequestId(tag): RequestId, result: IoResult<()>) {
        let result = result.map_or_else(|error| -error.errno(), |()| self.results[tag as usize]);
        self.channel.commit_at(
            tag as u16,
            result,
            std::mem::take(&mut self.appended_at[tag as usize]),
        );
    }

    fn send(&mut self) -> Result<(), Error> {
        self.channel.enter().map_err(|cause| failure("serve", cause))
    }
}

/// `None` for zone commands and reports, and for what the kernel was told that the disk cannot do.
fn decode(descriptor: &sys::ublksrv_io_desc) -> Option<Request> {
    let length = u64::from(descriptor.nr_sectors) << SECTOR_SHIFT;
    let fits = length <= MAX_TRANSFER.into();
    let op = match descriptor.op_flags & 0xff {
        sys::UBLK_IO_OP_READ if fits => Op::Read,
        sys::UBLK_IO_OP_WRITE if fits => Op::Write,
        sys::UBLK_IO_OP_ZONE_APPEND if fits => Op::Append,
        sys::UBLK_IO_OP_DISCARD | sys::UBLK_IO_OP_WRITE_ZEROES => Op::Discard,
        // Its descriptor's range is not set.
        sys::UBLK_IO_OP_FLUSH => return Some(Request::flush()),
        _ => return None,
    };
    let request = Request::new(op, Bytes(descriptor.start_sector << SECTOR_SHIFT), Bytes(length));
    Some(request.with_fua(descriptor.op_flags & sys::UBLK_IO_F_FUA != 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(op_flags: u32, start_sector: u64, nr_sectors: u32) -> Option<Request> {
        decode(&sys::ublksrv_io_desc { op_flags, nr_sectors, start_sector, addr: 0 })
    }

    #[test]
    fn a_write_keeps_its_fua_among_other_flags() {
        let write = Request::new(Op::Write, Bytes(1536), Bytes::kib(4));
        let flags = sys::UBLK_IO_OP_WRITE | sys::UBLK_IO_F_META;
        assert_eq!(decoded(flags, 3, 8), Some(write));
        assert_eq!(decoded(flags | sys::UBLK_IO_F_FUA, 3, 8), Some(write.with_fua(true)));
    }

    #[test]
    fn a_flush_has_no_range() {
        assert_eq!(decoded(sys::UBLK_IO_OP_FLUSH, u64::MAX, 0), Some(Request::flush()));
    }

    #[test]
    fn only_requests_without_data_may_outgrow_the_buffer() {
        let zeroing = Request::new(Op::Discard, Bytes(0), Bytes::gib(4));
        assert_eq!(decoded(sys::UBLK_IO_OP_WRITE_ZEROES, 0, 1 << 23), Some(zeroing));
        assert_eq!(decoded(sys::UBLK_IO_OP_READ, 0, 2049), None);
        assert_eq!(decoded(sys::UBLK_IO_OP_ZONE_RESET, 0, 8), None);
    }
}
