//! The counters that `stats --json` and `replay --json` print. Field names are the JSON's.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name { $($(#[$field_doc])* pub $field: $type,)+ }
    )+};
}

counters! {
    /// Everything counted since the device started or its counters were reset.
    Stats {
        /// What was measured.
        device: DeviceSummary,
        /// Model time from the first request's arrival to the last completion, in seconds.
        elapsed_s: f64,
        /// Requests from the host.
        host: HostStats,
        /// Those requests, divided by `elapsed_s`.
        throughput: Throughput,
        /// The RAM tier.
        buffer: BufferStats,
        /// The flash cache, where the flash fronts an origin.
        cache: CacheStats,
        /// The FTL.
        ftl: FtlStats,
        /// The zones of a zoned device.
        #[serde(skip_serializing_if = "Option::is_none")]
        zones: Option<ZoneStats>,
        /// Operations on the flash.
        nand: NandStats,
        /// Bytes programmed divided by bytes that the host wrote; 0 before the first write.
        waf: f64,
        /// Each of the host's streams, on a drive that has more than one.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        streams: Vec<StreamStats>,
        /// Erase counts of the good blocks, over the life of the flash.
        wear: Wear,
        /// The state of the flash, over its life.
        health: Health,
        /// Response times in the model.
        latency_us: Latencies,
        /// What those times were spent on.
        time_spent_us: Breakdowns,
        /// Reply sent minus reply due. Live devices only.
        #[serde(skip_serializing_if = "Option::is_none")]
        lateness_us: Option<Distribution>,
        /// What `timing.offset = "auto"` takes off every wait at present. Live devices only.
        #[serde(skip_serializing_if = "Option::is_none")]
        offset_us: Option<f64>,
        /// What a reader should know before trusting the figures.
        notes: Vec<String>,
    }

    /// The main settings of the device.
    DeviceSummary {
        /// Bytes that the host sees.
        capacity: u64,
        /// Bytes of flash, spare included.
        raw_capacity: u64,
        /// Bytes in a flash page.
        page_size: u32,
        /// Bytes in a mapping unit. The buffer, the cache and the FTL count their pages in these.
        map_unit: u32,
        /// Pages in an erase block.
        pages_per_block: u32,
        /// `ftl.kind`.
        ftl: String,
        /// `buffer.policy`.
        policy: String,
        /// `timing.model`.
        timing: String,
    }

    /// Requests that succeeded, and those that did not.
    HostStats {
        /// Reads.
        reads: u64,
        /// Writes, and appends to zones.
        writes: u64,
        /// Flushes.
        flushes: u64,
        /// Discards and write-zeroes.
        discards: u64,
        /// Requests to reset, open, close or finish zones.
        zone_commands: u64,
        /// Bytes read.
        bytes_read: u64,
        /// Bytes written.
        bytes_written: u64,
        /// Bytes discarded or zeroed.
        bytes_discarded: u64,
        /// Requests that failed.
        errors: u64,
    }

    /// Means for each second of model time; 0 while none has passed.
    Throughput {
        /// Reads and writes.
        iops: f64,
        /// Reads.
        read_iops: f64,
        /// Writes.
        write_iops: f64,
        /// Bytes read and written.
        bytes_per_s: f64,
        /// Bytes read.
        read_bytes_per_s: f64,
        /// Bytes written.
        write_bytes_per_s: f64,
    }

    /// The RAM tier, in pages.
    BufferStats {
        /// Pages read or written by the host.
        accesses: u64,
        /// Those that were in RAM.
        hits: u64,
        /// Victims, each a page or a group.
        evictions: u64,
        /// Dirty pages in the victims, without padding or flushes.
        pages_evicted: u64,
        /// Dirty pages written by flushes.
        pages_flushed: u64,
        /// Pages that are dirty now.
        dirty_pages: u64,
        /// Figures that only this policy has.
        policy: BTreeMap<String, f64>,
        /// Figures that this policy tunes, as pairs of write requests so far and value.
        series: BTreeMap<String, Vec<(u64, f64)>>,
    }

    /// The flash cache, in pages.
    CacheStats {
        /// Pages read or written by the host.
        accesses: u64,
        /// Those found in RAM or in flash.
        hits: u64,
        /// Pages written to flash by the cache.
        flash_writes: u64,
        /// Pages read from the origin.
        origin_reads: u64,
        /// Pages written to the origin.
        origin_writes: u64,
        /// Pages in flash that the origin lacks now.
        dirty_pages: u64,
    }

    /// The FTL's own work.
    FtlStats {
        /// Victims of garbage collection.
        collections: u64,
        /// Those collected while the device was idle.
        idle_collections: u64,
        /// Stripes of cold data moved to level wear.
        levelling_moves: u64,
        /// Stripes of the SLC cache that were folded.
        folds: u64,
        /// Log blocks that became data blocks with no copying.
        switch_merges: u64,
        /// Log blocks completed by copying the rest of their data block.
        partial_merges: u64,
        /// Logical blocks copied into a free block.
        full_merges: u64,
        /// Look-ups answered by the map cache.
        map_hits: u64,
        /// Look-ups that missed it.
        map_misses: u64,
        /// Host reads of pages that hold no data, which cost no NAND time.
        unwritten_reads: u64,
        /// Pages read for a sequential reader before it asked.
        pages_read_ahead: u64,
    }

    /// One of the host's streams. The FTL's own pages and the padding of NAND pages belong to none.
    StreamStats {
        /// Its number.
        stream: u8,
        /// Bytes that the host wrote in it.
        bytes_written: u64,
        /// Bytes of its pages that were programmed, for any cause.
        bytes_programmed: u64,
        /// Those that were programmed under the cause `gc`.
        bytes_moved: u64,
        /// Bytes programmed divided by bytes written; 0 before its first write.
        waf: f64,
    }

    /// A zoned device's zones as they are now, and what has been done to them.
    ZoneStats {
        /// All zones.
        count: u32,
        /// `zones.size`, in bytes.
        size: u64,
        /// The bytes that each sequential zone can hold.
        capacity: u64,
        /// The most that can be open; 0 with no limit.
        max_open: u32,
        /// The most that can be open or closed; 0 with no limit.
        max_active: u32,
        /// Zones that take writes anywhere.
        conventional: u32,
        /// Zones that are empty.
        empty: u32,
        /// Zones that a write has opened.
        implicitly_open: u32,
        /// Zones that the host has opened.
        explicitly_open: u32,
        /// Zones that are closed.
        closed: u32,
        /// Zones that are full.
        full: u32,
        /// Bytes written to the sequential zones since their last resets.
        bytes_held: u64,
        /// How full each of up to 256 equal groups of sequential zones is, from 0 to 1.
        map: Vec<f64>,
        /// Writes that were appends.
        appends: u64,
        /// Zones that were reset, and had not been empty.
        resets: u64,
        /// Zones that were finished, and had not been full.
        finishes: u64,
        /// Zones that the device closed in order to open another.
        implicit_closes: u64,
    }

    /// Operations on the flash. Each split by cause adds up to its total.
    NandStats {
        /// Pages read.
        reads: u64,
        /// Pages programmed.
        programs: u64,
        /// Blocks erased.
        erases: u64,
        /// Pages read, by cause.
        reads_by_cause: ByCause,
        /// Pages programmed, by cause.
        programs_by_cause: ByCause,
        /// Reads repeated to correct bit errors.
        read_retries: u64,
        /// Programs that failed.
        program_failures: u64,
        /// Erases that failed.
        erase_failures: u64,
        /// All reads, programs and erases at their nominal times, in microseconds.
        flash_time_us: f64,
        /// How long each die has been busy, in microseconds.
        die_busy_us: Vec<f64>,
        /// How long each channel has been busy, in microseconds.
        channel_busy_us: Vec<f64>,
    }

    /// Page operations by cause.
    ByCause {
        /// The host's data, with the reads that complete partly written pages.
        host: u64,
        /// Pages added to make a victim a whole block, the unused parts of NAND pages, and the rest of
        /// finished zones.
        padding: u64,
        /// Garbage collection, wear levelling and rescue from failing blocks.
        gc: u64,
        /// Merges of the block-mapped FTLs.
        merge: u64,
        /// Pages moved out of the SLC cache.
        fold: u64,
        /// Translation pages.
        map: u64,
        /// The discard log, the records of zones, and recovery.
        metadata: u64,
    }

    /// Erase counts.
    Wear {
        /// The lowest.
        min: u32,
        /// The mean.
        mean: f64,
        /// The highest.
        max: u32,
        /// The mean of each of up to 256 equal parts of the flash, in physical order.
        map: Vec<f64>,
    }

    /// What a drive's health log would say.
    Health {
        /// The share of the blocks that may fail which have not yet, from 1 down to 0.
        spare_left: f64,
        /// Mean erase count divided by `faults.endurance`; 0 with no limit.
        life_used: f64,
        /// Bad blocks, from the factory or retired.
        bad_blocks: u64,
        /// Page reads that could not be corrected.
        media_errors: u64,
        /// Bit errors corrected on a real chip since the device started.
        corrected_bits: u64,
        /// Power cuts and crashes.
        unsafe_shutdowns: u64,
        /// Whether writes are refused.
        read_only: bool,
        /// Whether the power is off.
        power_off: bool,
    }

    /// Response times by kind of request.
    Latencies {
        /// Reads.
        read: Distribution,
        /// Writes.
        write: Distribution,
        /// Flushes.
        flush: Distribution,
        /// Discards and write-zeroes.
        discard: Distribution,
        /// Requests to reset, open, close or finish zones, if there were any.
        #[serde(skip_serializing_if = "Option::is_none")]
        zone_command: Option<Distribution>,
        /// Every request, flushes and discards too.
        all: Distribution,
    }

    /// What response times were spent on, by kind of request.
    Breakdowns {
        /// Reads.
        read: TimeSpent,
        /// Writes.
        write: TimeSpent,
        /// Flushes.
        flush: TimeSpent,
        /// Discards and write-zeroes.
        discard: TimeSpent,
    }

    /// The parts of a mean response time, in microseconds. They add up to it.
    TimeSpent {
        /// The controller's latency, and injected spikes.
        controller: f64,
        /// Waiting behind other requests, or for the buffer to drain.
        queue: f64,
        /// Waiting behind garbage collection, merges, folding and erases.
        collection: f64,
        /// The request's own NAND operations, with their transfers.
        nand: f64,
        /// Crossing the host link.
        link: f64,
        /// Waiting for the origin of a flash cache.
        origin: f64,
    }

    /// A distribution of times in microseconds. Percentiles are within 0.1%.
    Distribution {
        /// How many times were recorded.
        count: u64,
        /// The exact mean.
        mean: f64,
        /// The median.
        p50: f64,
        /// The 99th percentile.
        p99: f64,
        /// The 99.9th percentile.
        p999: f64,
        /// The exact maximum.
        max: f64,
        /// Pairs of percentile and time, for plotting.
        percentiles: Vec<(f64, f64)>,
    }
}

impl Stats {
    /// At either level of a flash cache, or else in the buffer.
    pub(crate) fn hits_and_accesses(&self) -> (u64, u64) {
        match self.cache.accesses {
            0 => (self.buffer.hits, self.buffer.accesses),
            accesses => (self.cache.hits, accesses),
        }
    }
}

/// Why a page was read or programmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Host,
    Padding,
    Gc,
    Merge,
    Fold,
    Map,
    Metadata,
}

impl Cause {
    pub const ALL: [Self; 7] =
        [Self::Host, Self::Padding, Self::Gc, Self::Merge, Self::Fold, Self::Map, Self::Metadata];

    /// Whether the page is a copy of one that is in flash already.
    #[inline]
    pub fn is_move(self) -> bool {
        matches!(self, Self::Gc | Self::Merge | Self::Fold)
    }
}

impl ByCause {
    /// Six causes' names in the JSON, with their counts. [`Self::all`] has the rest too.
    pub fn named(&self) -> [(&'static str, u64); 6] {
        [
            ("host", self.host),
            ("padding", self.padding),
            ("gc", self.gc),
            ("merge", self.merge),
            ("map", self.map),
            ("metadata", self.metadata),
        ]
    }

    /// Each cause's name in the JSON, with its count.
    pub fn all(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.named().into_iter().chain([("fold", self.fold)])
    }

    pub(crate) fn add(&mut self, cause: Cause, pages: u64) {
        *match cause {
            Cause::Host => &mut self.host,
            Cause::Padding => &mut self.padding,
            Cause::Gc => &mut self.gc,
            Cause::Merge => &mut self.merge,
            Cause::Fold => &mut self.fold,
            Cause::Map => &mut self.map,
            Cause::Metadata => &mut self.metadata,
        } += pages;
    }
}
