//! Checks the settings of a zoned drive, and fits its blocks and stripes to its zones.

use crate::config::{Config, ZonesSection};
use crate::error::Error;
use crate::medium::Superblock;
use crate::units::Bytes;

const KEYS: [&str; 5] =
    ["zones.size", "zones.capacity", "zones.max_open", "zones.max_active", "zones.conventional"];
const MOST_ZONES: u64 = 1 << 18;
/// The policies that evict each zone's pages in the order that they came.
const POLICIES: [&str; 2] = ["none", "lru"];

/// Lets a profile's settings give way to the user's, where the two would conflict.
pub fn prefer_user_settings(config: &mut Config) {
    let [size_given, capacity_given, open_given, active_given, _] =
        KEYS.map(|key| config.is_given_by_user(key));
    let is_unit_given = config.is_given_by_user("flash.map_unit");
    let Config { zones, flash, device, .. } = config;
    if !zones.are_on() {
        return;
    }
    zones.capacity.take_if(|&mut capacity| size_given && !capacity_given && capacity > zones.size);
    if zones.max_open > zones.max_active && zones.max_active > 0 {
        match (open_given, active_given) {
            (true, false) => zones.max_active = zones.max_open,
            (false, true) => zones.max_open = zones.max_active,
            _ => {}
        }
    }
    if !is_unit_given {
        flash.map_unit = Some(device.sector_size);
    }
}

/// Refuses zones that do not fit the drive.
pub fn check(config: &mut Config) -> Result<(), Error> {
    let (zones, page) = (&config.zones, config.flash.page_size);
    let refuse = |key, why: &str| Err(config.invalid(key, why));
    if !zones.are_on() {
        for key in KEYS.into_iter().filter(|key| config.is_given_by_user(key)) {
            if config.get(key)? != Config::default().get(key)? {
                return refuse(key, "the drive has no zones; set zones.size too");
            }
        }
        config.zones = ZonesSection::default();
        return Ok(());
    }
    let (size, capacity) = (zones.size, zones.capacity_or_size());
    let count = config.device.capacity.0 / size.0;
    let least = page.max(Bytes(size.0 / Superblock::MOST_SPREAD));
    if !size.0.is_power_of_two() || size < page {
        let why = format!(
            "must be a power of two, and no less than the page size of {page}; zones.capacity can \
             be any number of pages"
        );
        refuse("zones.size", &why)
    } else if !config.device.capacity.0.is_multiple_of(size.0) || !(2..=MOST_ZONES).contains(&count)
    {
        refuse("device.capacity", &format!("must be from 2 to {MOST_ZONES} whole zones of {size}"))
    } else if !(least..=size).contains(&capacity) || !capacity.0.is_multiple_of(page.0) {
        let why = format!("must be whole pages of {page}, from {least} to the zone size of {size}");
        refuse("zones.capacity", &why)
    } else if u64::from(zones.conventional) >= count {
        refuse("zones.conventional", &format!("one of the {count} zones must be sequential"))
    } else if zones.max_active > 0 && zones.max_open > zones.max_active {
        refuse("zones.max_open", "open zones are active too; raise zones.max_active")
    } else if config.flash.unit_size() != config.device.sector_size {
        let why = "a zone never rewrites a unit, so each is one sector; leave the setting out";
        refuse("flash.map_unit", why)
    } else if config.ftl.kind != "page" {
        refuse("ftl.kind", "a zoned drive places its pages itself; use page, or no zones.size")
    } else if config.ftl.streams > 1 {
        refuse("ftl.streams", "on a zoned drive the host places its data by zone; set this to 1")
    } else if config.ftl.placement != "none" {
        refuse("ftl.placement", "on a zoned drive the host places its data by zone; use none")
    } else if config.flash.slc_cache > Bytes(0) {
        refuse("flash.slc_cache", "a zoned drive writes straight to its zones; set this to 0")
    } else {
        Ok(())
    }
}

/// Refuses what may change between starts, and cannot work with zones.
pub fn check_use(config: &Config) -> Result<(), Error> {
    let refuse = |key, why| Err(config.invalid(key, why));
    if !config.zones.are_on() {
        Ok(())
    } else if config.choice("buffer.policy", &POLICIES).is_err() {
        refuse("buffer.policy", "a zone's pages must reach the flash in order; use lru or none")
    } else if config.flash.mtd.is_some() {
        refuse("flash.mtd", "a zoned drive needs an image; leave this or zones.size out")
    } else if config.ublk.recovery == Some(true) {
        let why = "the kernel would repeat writes that a zone has taken already; leave it out";
        refuse("ublk.recovery", why)
    } else {
        Ok(())
    }
}

/// How much of the device lies past the capacities of its zones, and needs no flash.
pub fn unwritable(config: &Config) -> Bytes {
    let zones = &config.zones;
    let count = config.device.capacity.0.checked_div(zones.size.0).unwrap_or(0);
    Bytes((count - u64::from(zones.conventional)) * (zones.size.0 - zones.capacity_or_size().0))
}

/// The pages in a block: as given, or else so few that a zone spans every plane of every die.
pub fn block_pages(config: &Config) -> u32 {
    let flash = &config.flash;
    if config.is_given("flash.pages_per_block") {
        return flash.pages_per_block;
    }
    let rows = config.zones.capacity_or_size().0.div_ceil(flash.row_size().0);
    even_part(rows, flash.pages_per_block).max(2)
}

/// The blocks in a stripe: one on each of the `lanes`, or fewer if a zone would not fill those.
pub fn stripe_width(config: &Config, lanes: u32) -> u32 {
    if !config.zones.are_on() {
        return lanes;
    }
    let block = config.flash.page_size.0 * u64::from(config.flash.pages_per_block);
    even_part(config.zones.capacity_or_size().0.div_ceil(block), lanes)
}

/// The size of the fewest equal parts of up to `most` that hold `total`.
fn even_part(total: u64, most: u32) -> u32 {
    total.div_ceil(total.div_ceil(most.into())) as u32
}
