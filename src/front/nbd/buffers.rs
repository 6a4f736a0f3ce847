//! Payload buffers that are used again, latest first, so that they stay in the processor's cache.

use super::wire::MAX_PAYLOAD;

const SMALLEST: usize = 4096;
const CLASSES: usize = MAX_PAYLOAD.ilog2() as usize + 1;
/// Free buffers beyond this go back to the allocator.
const MAX_IDLE_BYTES: usize = 12 << 20;

/// The default has no bytes and owns no memory.
#[derive(Default)]
pub(super) struct Buffer {
    memory: Box<[u8]>,
    len: usize,
}

impl Buffer {
    pub fn bytes(&self) -> &[u8] {
        &self.memory[..self.len]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.memory[..self.len]
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        self.memory.len()
    }
}

#[derive(Default)]
pub(super) struct Pool {
    /// By the logarithm of their size.
    free: [Vec<Box<[u8]>>; CLASSES],
    idle_bytes: usize,
}

impl Pool {
    /// `len` bytes with any content.
    pub fn take(&mut self, len: usize) -> Buffer {
        if len == 0 {
            return Buffer::default();
        }
        let size = len.next_power_of_two().max(SMALLEST);
        let reused = self.free[size.ilog2() as usize].pop().inspect(|_| self.idle_bytes -= size);
        Buffer { memory: reused.unwrap_or_else(|| vec![0; size].into()), len }
    }

    pub fn give(&mut self, buffer: Buffer) {
        let size = buffer.footprint();
        if size == 0 || size > MAX_IDLE_BYTES {
            return;
        }
        // Other sizes make way, or a past workload's buffers would keep this one's out for ever.
        let class = size.ilog2() as usize;
        while self.idle_bytes + size > MAX_IDLE_BYTES {
            let mut others = (0..CLASSES).rev().filter(|&other| other != class);
            let Some(evicted) = others.find_map(|other| self.free[other].pop()) else { return };
            self.idle_bytes -= evicted.len();
        }
        self.idle_bytes += size;
        self.free[class].push(buffer.memory);
    }
}
