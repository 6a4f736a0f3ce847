//! Payload buffers that are used again, latest first, so that they stay in the processor's cache.

const SMALLEST: usize = 4096;
/// One for each power of two, up to more than any protocol's longest payload.
const CLASSES: usize = 32;
/// The most that free buffers take. They are dropped before a new one brings the total above it.
const BUDGET: usize = 12 << 20;

/// The default has no bytes and owns no memory.
#[derive(Default)]
pub(crate) struct Buffer {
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

/// Every buffer that is taken must be given back.
#[derive(Default)]
pub(crate) struct Pool {
    /// By the logarithm of their size.
    free: [Vec<Box<[u8]>>; CLASSES],
    idle_bytes: usize,
    lent_bytes: usize,
}

impl Pool {
    /// `len` bytes with any content.
    pub fn take(&mut self, len: usize) -> Buffer {
        if len == 0 {
            return Buffer::default();
        }
        let size = len.next_power_of_two().max(SMALLEST);
        self.lent_bytes += size;
        if let Some(memory) = self.free[size.ilog2() as usize].pop() {
            self.idle_bytes -= size;
            return Buffer { memory, len };
        }
        // Other sizes make way, or a past workload's buffers would add to this one's.
        while self.lent_bytes + self.idle_bytes > BUDGET
            && let Some(unused) = self.free.iter_mut().rev().find_map(Vec::pop)
        {
            self.idle_bytes -= unused.len();
        }
        Buffer { memory: vec![0; size].into(), len }
    }

    pub fn give(&mut self, buffer: Buffer) {
        let size = buffer.footprint();
        self.lent_bytes -= size;
        if size > 0 && self.idle_bytes + size <= BUDGET {
            self.idle_bytes += size;
            self.free[size.ilog2() as usize].push(buffer.memory);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_past_workloads_buffers_make_way_for_the_next_ones() {
        let mut pool = Pool::default();
        for (len, count) in [(1 << 20, 16), (100_000, 64), (1 << 20, 8)] {
            let lent: Vec<_> = (0..count).map(|_| pool.take(len)).collect();
            assert!(pool.lent_bytes + pool.idle_bytes <= BUDGET.max(pool.lent_bytes));
            lent.into_iter().for_each(|buffer| pool.give(buffer));
            assert!(pool.lent_bytes == 0 && pool.idle_bytes <= BUDGET);
        }
        let before = crate::allocations::so_far();
        let _lent = [(); 8].map(|()| pool.take(1 << 20));
        assert_eq!(crate::allocations::so_far(), before);
    }
}
