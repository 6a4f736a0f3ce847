//! Turns settings into the superblock of a new medium, and checks them against an old one.

use std::io::Read;

use super::files::image_path;
use super::zones::settings as zones;
use crate::config::Config;
use crate::error::Error;
use crate::ftl::{self, FTLS, FtlKind};
use crate::medium::{Geometry, Superblock};
use crate::tier::TierKind;
use crate::tier::cache::{self, CACHES};
use crate::units::{BlockId, Bytes};

/// Settings that a medium keeps for life.
const FIXED: &[&str] = &[
    "device.capacity",
    "device.sector_size",
    "flash.page_size",
    "flash.pages_per_block",
    "flash.channels",
    "flash.dies_per_channel",
    "flash.planes",
    "flash.over_provision",
    "ftl.kind",
];

/// Those that format version 1 does not have. A medium stores one only if it is not the default.
const FIXED_SINCE_VERSION_2: &[&str] = &[
    "flash.map_unit",
    "flash.slc_cache",
    "ftl.streams",
    "ftl.isolation",
    "ftl.placement",
    "zones.size",
    "zones.capacity",
    "zones.max_open",
    "zones.max_active",
    "zones.conventional",
];
/// The settings that say how the chips are built.
const GEOMETRY: &[&str] = &[
    "flash.page_size",
    "flash.map_unit",
    "flash.pages_per_block",
    "flash.channels",
    "flash.dies_per_channel",
    "flash.planes",
];

/// Beyond what the FTL needs, at least one block in this many may fail.
const MAY_FAIL: u64 = 50;

/// A medium yet to be made.
pub(super) struct Plan {
    pub superblock: Superblock,
    pub factory_bad: Vec<BlockId>,
    pub notice: Option<String>,
}

/// Refuses sizes that do not fit together, and writes the FTL's name as its table does.
pub(super) fn check(config: &mut Config) -> Result<&'static FtlKind, Error> {
    let (sector, page) = (config.device.sector_size, config.flash.page_size);
    if sector != Bytes(512) && sector != Bytes(4096) {
        return Err(config.invalid("device.sector_size", "must be 512 or 4096"));
    }
    if !page.0.is_power_of_two() || page < sector {
        let why = format!("must be a power of two, and no less than the sector size of {sector}");
        return Err(config.invalid("flash.page_size", why));
    }
    zones::prefer_user_settings(config);
    if let Some(unit) = config.flash.map_unit {
        // A profile's unit gives way to a smaller page.
        let is_too_large = unit > page && config.is_given_by_user("flash.map_unit");
        if !unit.0.is_power_of_two() || unit < sector || is_too_large {
            let why = format!(
                "must be a power of two from the sector size, {sector}, to the page size, {page}"
            );
            return Err(config.invalid("flash.map_unit", why));
        }
        config.flash.map_unit.take_if(|unit| *unit >= page);
    }
    if !config.device.capacity.0.is_multiple_of(sector.0) {
        let why = format!("must be a multiple of the sector size, {sector}");
        return Err(config.invalid("device.capacity", why));
    }
    let kind = ftl::kind_of(config)?;
    config.ftl.kind = kind.name.into();
    config.ftl.placement = ftl::scheme_of(config)?.name.into();
    zones::check(config)?;
    Ok(kind)
}

pub(super) fn plan(config: &mut Config) -> Result<Plan, Error> {
    let kind = check(config)?;
    zones::check_use(config)?;
    let is_cache = TierKind::of(config)?.is_cache();
    if is_cache {
        config.cache.size = Some(cache::flash_size(config)?);
    }
    let (size_key, size) = flash_size(config, is_cache);
    config.flash.pages_per_block = block_pages(config, size)?;
    let flash = &config.flash;
    let mut geometry = geometry_of(config, kind);
    check_limits(&geometry, config)?;
    let stripe_pages = u64::from(geometry.stripe_pages());

    let too_large = || {
        let (pages, blocks) = (Geometry::MAX_PAGES, Geometry::MAX_BLOCKS);
        let why = format!(
            "the flash would pass the limit of {pages} mapping units or {blocks} blocks; use a smaller \
             capacity, or larger units and blocks"
        );
        config.invalid(size_key, why)
    };
    let logical = size.0.div_ceil(geometry.page_size.into());
    let logical_pages = u32::try_from(logical).map_err(|_| too_large())?;
    let per_block = u64::from(geometry.pages_per_block);
    let least = least_pages(kind, &geometry, logical_pages, config);
    let slc_cache = slc_pages(kind, &geometry, logical_pages, config);
    let writable = logical - zones::unwritable(config).0 / u64::from(geometry.page_size);
    let wanted = (writable as f64 * (1.0 + flash.over_provision)).round() as u64 + slc_cache;
    // Blocks that are bad from the factory come on top, as they do in a real chip.
    let good_blocks = least.max(wanted).div_ceil(per_block);
    let bad_share = config.faults.factory_bad;
    let bad_blocks = (good_blocks as f64 * bad_share / (1.0 - bad_share)).round() as u64;
    let stripes = (good_blocks + bad_blocks).div_ceil(geometry.stripe_width.into());
    geometry.stripes = u32::try_from(stripes).map_err(|_| too_large())?;
    if !geometry.is_sane() || logical >= Geometry::MAX_PAGES {
        return Err(too_large());
    }

    let notice = (least > wanted.next_multiple_of(stripe_pages)).then(|| {
        let spare = u64::from(geometry.pages()) - bad_blocks * per_block - writable - slc_cache;
        format!(
            "flash.over_provision was raised from {} to {:.3}, the least that the {} FTL needs \
             with this geometry",
            flash.over_provision,
            spare as f64 / writable as f64,
            kind.name
        )
    });
    let factory_bad = match bad_blocks as usize {
        0 => Vec::new(),
        count => config.rng("factory").choose_multiple((0..geometry.blocks()).map(BlockId), count),
    };
    let settings = fixed_settings(config, kind, is_cache)?;
    let version = format_version(&geometry, config, kind)?;
    let superblock = Superblock { version, id: new_identity()?, geometry, logical_pages, settings };
    Ok(Plan { superblock, factory_bad, notice })
}

/// The NAND pages in a block of a new drive of `size`.
fn block_pages(config: &mut Config, size: Bytes) -> Result<u32, Error> {
    if config.zones.are_on() {
        return Ok(zones::block_pages(config));
    }
    if has_default_geometry(config)? {
        config.flash.pages_per_block = default_block_pages(size);
    }
    Ok(config.block_pages(size))
}

/// The geometry that `config` asks for, with no stripes yet.
fn geometry_of(config: &Config, kind: &FtlKind) -> Geometry {
    let flash = &config.flash;
    let lanes = flash.channels * flash.dies_per_channel * flash.planes;
    Geometry {
        page_size: flash.unit_size().0 as u32,
        pages_per_block: flash.units_per_block(),
        unit_bits: flash.units_per_page().ilog2(),
        channels: flash.channels,
        dies_per_channel: flash.dies_per_channel,
        planes: flash.planes,
        stripe_width: if kind.striped { zones::stripe_width(config, lanes) } else { 1 },
        stripes: 0,
    }
}

fn check_limits(geometry: &Geometry, config: &Config) -> Result<(), Error> {
    let (in_block, lanes) = (geometry.pages_per_block, geometry.stripe_width);
    let in_stripe = u64::from(in_block) * u64::from(lanes);
    let why = if in_block > Geometry::MAX_BLOCK_PAGES {
        format!(
            "that makes blocks of {in_block} mapping units, and the limit is {}; use fewer pages, \
             or a larger flash.map_unit",
            Geometry::MAX_BLOCK_PAGES
        )
    } else if in_stripe > Geometry::MAX_STRIPE_PAGES {
        format!(
            "with {lanes} planes in all that makes stripes of {in_stripe} mapping units, and the \
             limit is {}; use fewer pages, dies or planes",
            Geometry::MAX_STRIPE_PAGES
        )
    } else {
        return Ok(());
    };
    Err(config.invalid("flash.pages_per_block", why))
}

/// The fewest good pages that a new drive may have.
fn least_pages(kind: &FtlKind, geometry: &Geometry, logical_pages: u32, config: &Config) -> u64 {
    let needed = (kind.pages_needed)(geometry, logical_pages, config);
    needed + (needed / MAY_FAIL).max(2 * u64::from(geometry.pages_per_block))
}

fn is_default(config: &Config, key: &str) -> Result<bool, Error> {
    Ok(config.get(key)? == Config::default().get(key)?)
}

/// Whether `key` is a setting of other FTLs only.
fn is_ignored(key: &str, kind: &FtlKind) -> bool {
    !kind.settings.contains(&key) && FTLS.iter().any(|other| other.settings.contains(&key))
}

/// The pages that an SLC cache takes.
fn slc_pages(kind: &FtlKind, geometry: &Geometry, logical_pages: u32, config: &Config) -> u64 {
    let mut without = config.clone();
    without.flash.slc_cache = Bytes(0);
    let needed = |config| (kind.pages_needed)(geometry, logical_pages, config);
    needed(config) - needed(&without)
}

/// Whether neither the user, a profile nor a real chip has said how the flash is built.
fn has_default_geometry(config: &Config) -> Result<bool, Error> {
    for key in GEOMETRY {
        if config.is_given_beyond_default(key) || !is_default(config, key)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The largest blocks, up to the default, with which a drive of `size` keeps the default spare
/// ratio under every FTL. They depend on nothing else, so that comparisons are like with like.
fn default_block_pages(size: Bytes) -> u32 {
    let mut config = Config::default();
    let Ok(logical) = u32::try_from(size.0.div_ceil(config.flash.page_size.0)) else {
        return config.flash.pages_per_block;
    };
    let wanted = (f64::from(logical) * (1.0 + config.flash.over_provision)) as u64;
    let fits = |config: &Config, kind: &FtlKind| {
        least_pages(kind, &geometry_of(config, kind), logical, config) <= wanted
    };
    while config.flash.pages_per_block > 2 && !FTLS.iter().all(|kind| fits(&config, kind)) {
        config.flash.pages_per_block /= 2;
    }
    config.flash.pages_per_block
}

/// The oldest version of the format that can describe a medium, so that older releases open it.
fn format_version(geometry: &Geometry, config: &Config, kind: &FtlKind) -> Result<u32, Error> {
    let needs_version_2 = !geometry.fits_version_1() || !version_2_keys(config, kind)?.is_empty();
    Ok(if needs_version_2 { 2 } else { 1 })
}

/// Those of [`FIXED_SINCE_VERSION_2`] that a new medium must store.
fn version_2_keys(config: &Config, kind: &FtlKind) -> Result<Vec<&'static str>, Error> {
    let mut keys = Vec::new();
    for &key in FIXED_SINCE_VERSION_2 {
        let has_no_effect = key == "ftl.isolation" && config.ftl.streams == 1;
        if !is_default(config, key)? && !is_ignored(key, kind) && !has_no_effect {
            keys.push(key);
        }
    }
    Ok(keys)
}

/// What the FTL offers, and the setting that says so.
fn flash_size(config: &Config, is_cache: bool) -> (&'static str, Bytes) {
    match config.cache.size {
        Some(size) if is_cache => ("cache.size", size),
        _ => ("device.capacity", config.device.capacity),
    }
}

fn fixed_settings(config: &Config, kind: &FtlKind, is_cache: bool) -> Result<String, Error> {
    let keys = FIXED.iter().chain(kind.fixed_settings);
    let keys = keys.chain(is_cache.then_some(&"cache.size"));
    let newer = version_2_keys(config, kind)?;
    keys.chain(&newer).map(|key| Ok(format!("{key}={}\n", config.get(key)?))).collect()
}

/// Tells one image from another, so it is the one thing that does not come from the seed.
pub(super) fn new_identity() -> Result<[u8; 16], Error> {
    let mut id = [0; 16];
    let source = std::path::Path::new("/dev/urandom");
    let read = std::fs::File::open(source).and_then(|mut file| file.read_exact(&mut id));
    read.map(|()| id).map_err(|error| Error::file("read", source, error))
}

/// The settings that a medium was formatted with, as keys and values.
pub(super) fn stored_settings(superblock: &Superblock) -> impl Iterator<Item = (&str, &str)> {
    superblock.settings.lines().filter_map(|line| line.split_once('='))
}

/// Whether a medium's logical pages are the slots of a cache, and not the host's own.
pub(super) fn is_cache(superblock: &Superblock) -> bool {
    stored_settings(superblock).any(|(key, _)| key == "cache.size")
}

/// Refuses a cache's flash under a plain policy, a plain drive's under a cache's, and zones under
/// one that does not suit them.
pub(super) fn check_policy(config: &Config, superblock: &Superblock) -> Result<(), Error> {
    zones::check_use(config)?;
    let flash = config.flash.mtd.clone().unwrap_or_else(|| image_path(config));
    let (name, afresh) = (flash.display(), "or erase it with `nandemu format --force`");
    let why = match (is_cache(superblock), TierKind::of(config)?.is_cache()) {
        (true, false) => {
            let caches: Vec<_> = CACHES.iter().map(|kind| kind.name).collect();
            format!(
                "that is for a plain drive, and {name} was formatted as a flash cache over an \
                 origin; use one of {}, or another image, {afresh}",
                caches.join(", ")
            )
        }
        (false, true) => format!(
            "that is a flash cache over an origin, and {name} was formatted as a plain drive; use \
             a policy such as lru, or another image, {afresh}"
        ),
        _ => return Ok(()),
    };
    Err(config.invalid("buffer.policy", why))
}

/// Takes the fixed settings from a medium called `name`, refusing any that were given otherwise.
pub(super) fn adopt(config: &mut Config, superblock: &Superblock, name: &str) -> Result<(), Error> {
    config.ftl.kind = ftl::kind_of(config)?.name.into();
    config.ftl.placement = ftl::scheme_of(config)?.name.into();
    zones::prefer_user_settings(config);
    let unusable = |why: &dyn std::fmt::Display| {
        Error::Failed(format!(
            "cannot open {name}: its header has {why}; it may need a newer nandemu"
        ))
    };
    let stored: Vec<_> = stored_settings(superblock).collect();
    let mut cache_size = None;
    for &(key, value) in &stored {
        // An image from elsewhere must not name files to write or addresses to listen on.
        let is_fixed = FIXED.contains(&key)
            || FIXED_SINCE_VERSION_2.contains(&key)
            || FTLS.iter().any(|kind| kind.fixed_settings.contains(&key));
        if key == "cache.size" {
            cache_size = Some(value);
            continue;
        } else if !is_fixed {
            return Err(unusable(&format_args!("the setting {key:?}")));
        }
        // A cache's capacity is its origin's, whatever the profile says.
        let is_the_origins = key == "device.capacity" && is_cache(superblock);
        let is_given =
            if is_the_origins { config.is_given_by_user(key) } else { config.is_given(key) };
        if is_given {
            refuse_conflict(config, key, value, name)?;
        }
        config.adopt(key, value).map_err(|error| unusable(&error))?;
    }
    // Profiles gain settings, and must go on opening the images that they made without them.
    for &key in FIXED_SINCE_VERSION_2.iter().filter(|&key| stored.iter().all(|(k, _)| k != key)) {
        let implied = match key {
            "flash.map_unit" => config.flash.page_size.to_string(),
            _ => Config::default().get(key)?,
        };
        if (config.is_given_by_user(key) || key == "zones.size")
            && version_2_keys(config, ftl::kind_of(config)?)?.contains(&key)
        {
            refuse_conflict(config, key, &implied, name)?;
        }
        config.adopt(key, &implied).map_err(|error| unusable(&error))?;
    }
    // This is rounded to whole units, so it waits until those are known.
    if let Some(value) = cache_size {
        if config.is_given("cache.size") {
            config.cache.size = Some(cache::flash_size(config)?);
            refuse_conflict(config, "cache.size", value, name)?;
        }
        config.adopt("cache.size", value).map_err(|error| unusable(&error))?;
    }
    let kind = check(config).map_err(|error| unusable(&error))?;
    let Superblock { geometry, logical_pages, .. } = superblock;
    let consistent = config.flash.unit_size().0 == u64::from(geometry.page_size)
        && config.flash.units_per_page() == geometry.units_per_page()
        && (!is_cache(superblock) || cache::flash_size(config).is_ok())
        && flash_size(config, is_cache(superblock)).1.0.div_ceil(geometry.page_size.into())
            == u64::from(*logical_pages)
        && u64::from(*logical_pages) - zones::unwritable(config).0 / u64::from(geometry.page_size)
            < geometry.pages().into()
        && (kind.striped || geometry.stripe_width == 1);
    if consistent { Ok(()) } else { Err(unusable(&"sizes that disagree")) }
}

fn refuse_conflict(config: &Config, key: &str, stored: &str, name: &str) -> Result<(), Error> {
    if config.get(key)? == stored {
        return Ok(());
    }
    let why = format!(
        "{name} was formatted with \"{stored}\"; leave the setting out, use another image, or \
         erase this one with `nandemu format --force`"
    );
    Err(config.invalid(key, why))
}
