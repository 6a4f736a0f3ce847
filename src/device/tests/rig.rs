//! A small device on a simulated host, with the model that it is held to.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use rayon::prelude::*;

use super::host::Host;
use super::model::{Model, fill};
use super::workload::{Grain, Step};
use super::zone_model::{Setback, ZoneModel};
use crate::collections::shared_bytes::SharedBytes;
use crate::config::Config;
use crate::device::files::HostFiles;
use crate::device::{Device, SyncJob, SyncNeed, plan};
use crate::error::{Error, IoError};
use crate::ftl::{FTLS, SCHEMES};
use crate::medium::{Image, MemoryChip};
use crate::request::{Completion, Data, Op, Request};
use crate::tier::buffer::policy::POLICIES;
use crate::tier::cache::CACHES;
use crate::tier::{Poller, Tier};
use crate::units::{Bytes, Span, Stream, Time};

/// How many times the usual number of seeds to run.
pub fn rounds() -> u64 {
    std::env::var("NANDEMU_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

/// Protected tiers that run over every FTL: of pages, of groups, with clean pages, and a cache.
pub const ALWAYS_PROTECTED: [&str; 4] =
    ["lru+protected", "bplru+protected", "cflru+protected", "ucache+protected"];

/// Every tier, and again with `buffer.protected` each that keeps dirty pages in RAM.
static TIERS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let buffers = POLICIES.iter().map(|kind| kind.name).chain(["ucache"]);
    let protected = buffers.map(|name| format!("{name}+protected"));
    crate::policies().map(|kind| kind.name.to_owned()).chain(protected).collect()
});

/// Further ways to run the FTLs that collect, each over [`FEW_TIERS`].
const FTL_VARIANTS: [&str; 4] = ["page+blocking", "dftl+blocking", "page+slc", "dftl+slc"];
const FEW_TIERS: [&str; 5] = ["none", "lru", "cbf", "flash-lru", "lru+protected"];

/// Each placement scheme, and the host's streams alone and with all that they can meet. These run
/// over [`FEWEST_TIERS`].
static PLACING_VARIANTS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let schemes = SCHEMES[1..].iter().map(|kind| format!("page+{}", kind.name));
    let mixes = [
        "page+streams",
        "dftl+streams+persistent",
        "page+streams+persistent+slc+blocking",
        "dftl+streams+slc+dac",
        "dftl+sepbit+blocking",
    ];
    schemes.chain(mixes.map(String::from)).collect()
});
const FEWEST_TIERS: [&str; 2] = ["none", "lru+protected"];

/// One tier over one FTL.
#[derive(Clone, Copy)]
pub struct Case {
    pub ftl: &'static str,
    pub policy: &'static str,
}

/// Names the case and seed if the test fails while this lives.
pub struct Blame(pub String);

impl Drop for Blame {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("while running {}", self.0);
        }
    }
}

impl Case {
    /// Runs `test` on every case that `wanted` accepts, with `seeds` seeds a round, and adds up
    /// what it returns.
    pub fn run(
        wanted: fn(&Case) -> bool,
        seeds: u64,
        test: impl Fn(Case, u64) -> u64 + Sync,
    ) -> u64 {
        let cases =
            FTLS.iter().flat_map(|ftl| TIERS.iter().map(|policy| Case { ftl: ftl.name, policy }));
        let variants =
            FTL_VARIANTS.iter().flat_map(|ftl| FEW_TIERS.map(|policy| Case { ftl, policy }));
        let placing =
            PLACING_VARIANTS.iter().flat_map(|ftl| FEWEST_TIERS.map(|policy| Case { ftl, policy }));
        Self::run_each(cases.chain(variants).chain(placing).filter(wanted), seeds, test)
    }

    /// As [`Self::run`], for each tier that a zoned device can have.
    pub fn run_zoned(seeds: u64, test: impl Fn(Case, u64) -> u64 + Sync) -> u64 {
        let cases =
            ["none", "lru", "lru+protected"].map(|policy| Case { ftl: "page+zones", policy });
        Self::run_each(cases.into_iter(), seeds, test)
    }

    fn run_each(
        cases: impl Iterator<Item = Case>,
        seeds: u64,
        test: impl Fn(Case, u64) -> u64 + Sync,
    ) -> u64 {
        let only = std::env::var("NANDEMU_CASE").unwrap_or_default();
        let runs: Vec<_> = cases
            .filter(|case| case.name().contains(&only))
            .flat_map(|case| (0..seeds * rounds()).map(move |seed| (case, seed)))
            .collect();
        let run = |(case, seed): (Case, u64)| {
            let _blame = Blame(format!("{} with seed {seed}", case.name()));
            // Each case gets workloads of its own.
            test(
                case,
                case.name()
                    .bytes()
                    .fold(seed, |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte)),
            )
        };
        runs.into_par_iter().map(run).sum()
    }

    pub fn every(&self) -> bool {
        true
    }

    /// Every tier over every FTL, but most protected ones over one FTL only.
    pub fn any(&self) -> bool {
        !self.is_protected() || self.ftl == "page" || ALWAYS_PROTECTED.contains(&self.policy)
    }

    /// Every FTL with no buffer and with a plain one, and every tier over one FTL.
    pub fn on_the_axes(&self) -> bool {
        self.ftl == "page" || ["none", "lru"].contains(&self.policy)
    }

    pub fn is_cache(&self) -> bool {
        CACHES.iter().any(|kind| kind.name == self.tier())
    }

    pub fn is_protected(&self) -> bool {
        self.policy.ends_with("+protected")
    }

    /// The pages of a protected buffer, which must be few if it is to overflow.
    fn protected_pages(&self, per_block: u64) -> u64 {
        // C-lash holds whole blocks.
        if self.tier() == "clash" { 3 * per_block + 2 } else { 3 }
    }

    fn tier(&self) -> &'static str {
        self.policy.trim_end_matches("+protected")
    }

    fn has(&self, variant: &str) -> bool {
        self.ftl.split('+').any(|part| part == variant)
    }

    fn scheme(&self) -> Option<&'static str> {
        SCHEMES.iter().map(|kind| kind.name).find(|name| self.has(name))
    }

    fn name(&self) -> String {
        format!("{}/{}", self.ftl, self.policy)
    }

    /// Six blocks of four pages of two sectors, on two dies.
    pub fn tiny(&self, seed: u64) -> Config {
        let mut config = self.sized(seed, 1024, 4, 24 * 1024, &["flash.channels=2"]);
        // With the least spare, a scheme would have only two classes.
        if self.scheme().is_some() {
            config.flash.over_provision = 3.0;
        }
        config
    }

    /// [`Self::tiny`], with blocks of two NAND pages that hold two or four mapping units each.
    pub fn tiny_packed(&self, seed: u64) -> Config {
        let mut config = self.tiny(seed);
        config.flash.map_unit = Some(Bytes(512 << (seed % 2)));
        config.flash.page_size = Bytes(2048);
        config.flash.pages_per_block = 2;
        config
    }

    /// [`Self::odd`], with each NAND page cut into two, four or eight mapping units.
    pub fn odd_packed(&self, seed: u64) -> Config {
        let mut config = self.odd(seed);
        let units = 2 << (seed % 3);
        let Config { flash, .. } = &mut config;
        flash.map_unit = Some(flash.page_size);
        flash.page_size.0 *= units;
        flash.pages_per_block = flash.pages_per_block.div_ceil(units as u32).max(2);
        // Some policies need a buffer of three blocks.
        if !self.is_cache() && (!self.is_protected() || self.tier() == "clash") {
            let size = (3 * u64::from(flash.pages_per_block) + 1) * flash.page_size.0;
            config.buffer.size = Some(Bytes(size));
            // A protected buffer must still overflow.
            config.device.capacity.0 += if self.is_protected() { 4 * size } else { 0 };
        }
        config
    }

    /// A geometry drawn from the seed, in which hardly anything divides evenly.
    pub fn odd(&self, seed: u64) -> Config {
        let mut rng = Rng::with_seed(seed);
        let page = [512, 1024, 2048, 4096, 8192][rng.usize(..5)];
        let sector = if page >= 4096 && rng.bool() { 4096 } else { 512 };
        let per_block = [2, 3, 4, 5, 7, 8, 16][rng.usize(..7)];
        let capacity = rng.u64(1..=12 * per_block * page / sector) * sector;
        // No flush drains a protected buffer, so it reaches the flash only if it overflows.
        let capacity = capacity
            + if self.is_protected() { 4 * self.protected_pages(per_block) * page } else { 0 };
        let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
        let settings = [
            &format!("device.sector_size={sector}"),
            pick(&["flash.channels=1", "flash.channels=2", "flash.channels=3"]),
            pick(&["flash.dies_per_channel=1", "flash.dies_per_channel=2"]),
            pick(&["flash.over_provision=0", "flash.over_provision=0.3", "flash.over_provision=2"]),
            pick(&["buffer.writeback=on-demand", "buffer.writeback=background"]),
            pick(&["timing.model=none", "timing.model=fixed", "timing.model=parallel"]),
            pick(&[
                "ftl.gc=greedy",
                "ftl.gc=cost-benefit",
                "ftl.gc=fifo",
                "ftl.gc=random",
                "ftl.gc=d-choice",
            ]),
            pick(&["ublk.recovery=true", "ublk.recovery=false"]),
        ];
        self.sized(seed, page, per_block, capacity, &settings)
    }

    pub fn sized(
        &self,
        seed: u64,
        page: u64,
        per_block: u64,
        capacity: u64,
        more: &[&str],
    ) -> Config {
        let block = page * per_block;
        let kind = self.ftl.split('+').next().unwrap();
        let settings = [
            format!("seed={seed}"),
            format!("ftl.kind={kind}"),
            format!("ftl.gc_mode={}", if self.has("blocking") { "blocking" } else { "paced" }),
            format!("flash.slc_cache={}", if self.has("slc") { 2 * block } else { 0 }),
            format!("ftl.streams={}", if self.has("streams") { 3 } else { 1 }),
            format!(
                "ftl.isolation={}",
                if self.has("persistent") { "persistent" } else { "initial" }
            ),
            format!("ftl.placement={}", self.scheme().unwrap_or("none")),
            format!("buffer.policy={}", self.tier()),
            format!("buffer.protected={}", self.is_protected()),
            format!("device.capacity={capacity}"),
            format!("flash.page_size={page}"),
            format!("flash.pages_per_block={per_block}"),
            format!("buffer.size={}", 3 * block + 2 * page),
            format!("ftl.log_size={}", 3 * block),
            "flash.channels=1".into(),
            "flash.dies_per_channel=1".into(),
            "ftl.map_cache=48".into(),
            "ftl.sast_blocks=2".into(),
            "ftl.sast_logs=2".into(),
            "ftl.wear_threshold=2".into(),
        ];
        // Each level of a cache is smaller than the one below it, so that both evict.
        let cache =
            [format!("cache.size={}", page.max(capacity / 2)), format!("buffer.size={block}")];
        let mut config = Config::default();
        settings
            .iter()
            .chain(cache.iter().filter(|_| self.is_cache()))
            .chain(
                self.is_protected()
                    .then_some(&format!("buffer.size={}", self.protected_pages(per_block) * page)),
            )
            .map(String::as_str)
            .chain(more.iter().copied())
            .for_each(|s| config.apply(s).unwrap());
        config
    }
}

fn files(host: &Host) -> HostFiles {
    HostFiles::Given { origin: host.file("origin"), journal: host.file("journal") }
}

pub struct Rig {
    pub config: Config,
    pub host: Host,
    /// The flash, where it is not an image on the host.
    pub chip: Option<MemoryChip>,
    pub model: Model,
    pub zones: Option<ZoneModel>,
    pub rng: Rng,
    device: Option<Device>,
    /// A sync that has been handed out and has not run yet, as on a live device's other thread.
    pending_sync: Option<SyncJob>,
    now: Time,
}

impl Rig {
    pub fn new(config: &Config) -> Self {
        let (mut config, host) = (config.clone(), Host::default());
        let plan = plan::plan(&mut config).unwrap();
        let image = Image::format(host.file("image"), plan.superblock.clone()).unwrap();
        let device = Device::start_new(
            Box::new(image),
            plan,
            config.clone(),
            files(&host),
            crate::Precondition::None.into(),
        )
        .unwrap();
        Self::around(device, config, host, None)
    }

    pub fn around(device: Device, config: Config, host: Host, chip: Option<MemoryChip>) -> Self {
        Self {
            chip,
            model: Model::new(device.capacity().0 as usize / 512),
            zones: ZoneModel::of(&config),
            rng: config.rng("rig"),
            config,
            host,
            device: Some(device),
            pending_sync: None,
            now: Time(0),
        }
    }

    /// A running copy of a rig that has been stopped.
    pub fn fork(&self) -> Self {
        self.fork_with(&format!("seed={}", self.config.seed))
    }

    pub fn fork_with(&self, assignment: &str) -> Self {
        let mut fork = Self {
            config: self.config.clone(),
            host: self.host.fork(),
            chip: self.chip.as_ref().map(MemoryChip::copy),
            model: self.model.clone(),
            zones: self.zones.clone(),
            rng: self.rng.clone(),
            device: None,
            pending_sync: None,
            now: Time(0),
        };
        fork.config.apply(assignment).unwrap();
        fork.start().unwrap();
        fork
    }

    pub fn device(&mut self) -> &mut Device {
        self.device.as_mut().unwrap()
    }

    pub fn set(&mut self, assignment: &str) {
        let now = self.now;
        self.device().set(&[assignment.into()], now).unwrap();
    }

    pub fn start(&mut self) -> Result<(), Error> {
        if let Some(chip) = &self.chip {
            self.device = Some(super::mtd::named(chip).open(&self.config)?);
            return Ok(());
        }
        let (file, mut header) = (self.host.file("image"), [0; 4096]);
        file.read_at(&mut header, 0).unwrap();
        let image = Image::from_header(file, &header).unwrap();
        self.device = Some(Device::start(Box::new(image), self.config.clone(), files(&self.host))?);
        Ok(())
    }

    pub fn close(&mut self) -> Result<(), Error> {
        self.pending_sync = None;
        self.device.take().unwrap().close()
    }

    pub fn stop(&mut self) {
        self.close().unwrap();
        self.model.make_durable(0..self.model.sectors());
        self.zones.iter_mut().for_each(ZoneModel::make_durable);
        self.set_zones_back(Setback::ToAcknowledged);
    }

    fn set_zones_back(&mut self, setback: Setback) {
        self.zones.iter_mut().for_each(|zones| zones.set_back(setback));
    }

    /// Tells the models of a crash that keeps only what was flushed.
    fn lose_unflushed(&mut self) {
        self.model.crash();
        self.set_zones_back(Setback::ToFlushed);
    }

    fn note_cut(&mut self) {
        self.model.crash();
        let is_protected = self.device().tier.is_on();
        self.set_zones_back(if is_protected {
            Setback::ToAcknowledged
        } else {
            Setback::ToFlushed
        });
    }

    /// Ends the process, as `kill -9` does.
    pub fn kill(&mut self) {
        self.pending_sync = None;
        match self.device.take().filter(|_| !self.host.has_stopped()) {
            Some(device) if device.keeps_acknowledged_writes() => {}
            Some(device) if device.tier.writes_through() => self.model.lose_discards(),
            _ => self.lose_unflushed(),
        }
        self.set_zones_back(Setback::ToAcknowledged);
        self.host.stop_after(None);
    }

    pub fn crash_host(&mut self) {
        self.kill();
        self.host.crash(&mut self.rng);
        self.lose_unflushed();
    }

    /// Cuts the power while the last request is still under way.
    pub fn cut_power(&mut self) {
        let now = self.now;
        self.device().power_cut(false, now).unwrap();
        self.note_cut();
    }

    pub fn grain(&self) -> Grain {
        let page = self.config.flash.unit_size().0 as usize / 512;
        Grain {
            end: self.model.sectors(),
            sector: self.config.device.sector_size.0 as usize / 512,
            page,
            block: page * self.config.flash.units_per_block() as usize,
        }
    }

    /// Carries out one step, and tells the models how it went.
    pub fn apply(&mut self, step: &Step) -> Result<(), IoError> {
        if !matches!(step, Step::Pause) {
            self.now = self.now + Span::micros(100);
            self.catch_up();
        }
        if self.zones.is_some() { self.apply_to_zones(step) } else { self.apply_anywhere(step) }
    }

    /// The same, for a step that no zone has a say in.
    pub fn apply_anywhere(&mut self, step: &Step) -> Result<(), IoError> {
        let (op, range, fua, version) = match step.clone() {
            Step::Read(range) => (Op::Read, range, false, 0),
            Step::Write(range, fua) => (Op::Write, range, fua, self.model.new_version()),
            Step::Discard(range, fua) => (Op::Discard, range, fua, 0),
            Step::Flush => (Op::Flush, 0..0, false, 0),
            Step::Pause => {
                self.now = self.now + Span::millis(60_000);
                return Ok(());
            }
        };
        let mut data = vec![0xee; if op == Op::Discard { 0 } else { range.len() * 512 }];
        if op == Op::Write {
            data.chunks_mut(512).zip(range.clone()).for_each(|(data, at)| fill(data, at, version));
        }
        let bytes = |sectors: usize| Bytes(sectors as u64 * 512);
        let request = Request::new(op, bytes(range.start), bytes(range.len())).with_fua(fua);
        let request = request.with_stream(Stream((version % self.config.ftl.streams) as u8));
        let cuts = self.device().power_cuts();
        let completion = self.submit_now(&request, &mut data);
        match (op, completion.result.is_ok()) {
            (Op::Read, true) => self.model.check(range.start, &data),
            // A worn-out device refuses a request before it changes anything.
            _ if completion.result == Err(IoError::WornOut) && self.chip.is_none() => {}
            (Op::Write | Op::Discard, ok) => self.model.change(range.clone(), version, ok),
            _ => {}
        }
        if completion.result.is_ok() && (fua || op == Op::Flush) {
            self.model.make_durable(if fua { range } else { 0..self.model.sectors() });
        }
        self.notice_cuts(cuts);
        self.sync_in_background();
        completion.result
    }

    /// Lets the device do the idle work that is due.
    fn catch_up(&mut self) {
        let (now, cuts) = (self.now, self.device().power_cuts());
        self.device().advance(now);
        self.notice_cuts(cuts);
    }

    /// Submits a request of which the model of sectors is told nothing. No idle work may be due.
    pub fn submit(&mut self, request: &Request, data: &mut [u8]) -> Completion {
        let cuts = self.device().power_cuts();
        let completion = self.submit_now(request, data);
        self.notice_cuts(cuts);
        self.sync_in_background();
        completion
    }

    fn submit_now(&mut self, request: &Request, data: &mut [u8]) -> Completion {
        let now = self.now;
        // A live device borrows the memory of its long writes.
        let completion = if request.op.is_write() && !now.0.is_multiple_of(3) {
            let shared = SharedBytes::new(Arc::new(data.to_vec().into()));
            self.device().offer(&shared);
            let data = &mut Data::Shared(&shared);
            self.device().submit_polling(request, data, now, &mut Poller::default())
        } else {
            self.device().submit(request, data, now)
        };
        assert!(completion.at >= now);
        assert!(!matches!(completion.result, Err(IoError::BrokenRule(_))), "{completion:?}");
        completion
    }

    fn notice_cuts(&mut self, before: u64) {
        if self.device().power_cuts() != before {
            self.note_cut();
        }
    }

    fn sync_in_background(&mut self) {
        // A failed sync shows up in the next flush.
        if self.rng.u8(..4) == 0 {
            let _ = self.pending_sync.take().map(SyncJob::run);
        }
        if self.pending_sync.is_none() && self.device().sync_need() > SyncNeed::None {
            self.pending_sync = self.device().sync_job().ok();
        }
    }

    pub fn random_step(&mut self) -> Result<(), IoError> {
        let step = self.grain().step(&mut self.rng);
        self.apply(&step)
    }

    /// Runs random requests, all of which must succeed.
    pub fn work(&mut self, steps: u32) {
        (0..steps).for_each(|_| self.random_step().unwrap());
    }

    pub fn all(&self) -> Range<usize> {
        0..self.model.sectors()
    }

    pub fn fill(&mut self) {
        self.apply(&Step::Write(self.all(), true)).unwrap();
    }

    /// Reads the whole device against the model.
    pub fn verify(&mut self) {
        self.apply(&Step::Read(self.all())).unwrap();
    }
}
