//! Mapping units, present-day geometries, and the blocks of a small drive.

use nandemu::{Backing, Bytes, Config, Device, Op, Request, Time};
use tempfile::TempDir;

use crate::drive::{Drive, PAGE, config};

const FTLS: [&str; 6] = ["page", "dftl", "block", "bast", "sast", "fast"];

fn profile(name: &str, settings: &[&str]) -> Config {
    let mut config = Config::profile(name).unwrap();
    settings.iter().for_each(|setting| config.apply(setting).unwrap());
    config
}

fn fresh(config: &Config) -> Drive {
    Drive(Device::open(config, Backing::NoPayload).unwrap())
}

fn on_image(mut config: Config, dir: &TempDir) -> Result<Device, nandemu::Error> {
    config.set("flash.image", dir.path().join("image").to_str().unwrap()).unwrap();
    Device::open(&config, Backing::Configured)
}

fn format_version(dir: &TempDir) -> u8 {
    let mut start = [0; 12];
    let mut image = std::fs::File::open(dir.path().join("image")).unwrap();
    std::io::Read::read_exact(&mut image, &mut start).unwrap();
    start[8]
}

#[test]
fn small_random_writes_on_a_fresh_drive_are_packed() {
    for name in ["mlc", "tlc", "emmc"] {
        let mut drive = fresh(&profile(name, &[]));
        let mut rng = fastrand::Rng::with_seed(1);
        let mut now = 0;
        for _ in 0..20_000 {
            now = drive.write(rng.u64(..drive.pages()), now).ceil() as u64;
        }
        drive.0.drain(Time(now * 1000)).unwrap();
        let stats = drive.0.stats();
        assert_eq!((stats.device.page_size, stats.device.map_unit), (16384, 4096));
        assert!((0.99..=1.01).contains(&stats.waf), "{name}: {}", stats.waf);
        assert_eq!(stats.nand.reads, 0);
    }
}

#[test]
fn packed_writes_go_no_faster_than_the_dies_program() {
    for policy in ["buffer.policy=none", "buffer.policy=lru"] {
        let mut drive = fresh(&profile("tlc", &[policy, "buffer.size=1MiB"]));
        let mut now = 0;
        for page in 0..12_000 {
            now = drive.write(page * 7, now).ceil() as u64;
        }
        // All but the buffer, and a NAND page for each of the eight dies, has been programmed.
        let least = f64::from((12_000 - 256) / 4 - 8) * 2926.5 / 8.0;
        assert!(now as f64 > 0.99 * least, "{policy}: {now} against {least}");
        assert!(policy.ends_with("none") || (now as f64) < 1.1 * least, "{now} against {least}");
    }
}

#[test]
fn a_flush_or_fua_pads_a_page_that_is_part_full() {
    for (ftl, policy) in FTLS.into_iter().flat_map(|ftl| [(ftl, "none"), (ftl, "lru")]) {
        let settings = [format!("ftl.kind={ftl}"), format!("buffer.policy={policy}")];
        let mut drive = fresh(&profile("tlc", &[&settings[0], &settings[1], "timing.cell=slc"]));
        for turn in 0..40 {
            let now = turn * 100_000;
            let write = Request::new(Op::Write, Bytes(turn * 4 * PAGE), Bytes(PAGE));
            let done = if turn % 2 == 0 {
                drive.submit(write.with_fua(true), now)
            } else {
                drive.submit(write, now);
                assert_eq!(drive.0.stats().nand.programs, turn, "{ftl}, {policy}");
                drive.submit(Request::flush(), now)
            };
            assert!((2926.5..3100.0).contains(&(done - now as f64)), "{ftl}, {policy}: {done}");
            // Nothing is left to pad.
            drive.submit(Request::flush(), now + 50_000);
        }
        let stats = drive.0.stats();
        let causes = &stats.nand.programs_by_cause;
        assert_eq!((stats.nand.programs, causes.host, causes.padding), (40, 10, 30));
        assert_eq!(stats.waf, 4.0);
    }
}

#[test]
fn a_protected_buffer_needs_no_padding() {
    let mut drive = fresh(&profile("tlc", &["buffer.protected=true", "buffer.size=64KiB"]));
    for page in 0..1000 {
        drive.write(page * 3, page * 10_000);
        drive.submit(Request::flush(), page * 10_000);
    }
    let nand = drive.0.stats().nand;
    assert!(nand.programs > 240 && nand.programs_by_cause.padding == 0, "{nand:?}");
}

#[test]
fn collection_moves_units_and_not_whole_pages() {
    let waf = |geometry: [&str; 2]| {
        let rest = ["device.capacity=64MiB", "flash.channels=1", "flash.map_unit=4KiB"];
        let mut drive = Drive::full(&[&geometry[..], &rest, &["timing.model=none"]].concat());
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..60_000 {
            drive.write(rng.u64(..drive.pages()), 0);
        }
        drive.0.stats().waf
    };
    let packed = waf(["flash.page_size=16KiB", "flash.pages_per_block=8"]);
    let plain = waf(["flash.page_size=4KiB", "flash.pages_per_block=32"]);
    assert!(plain > 3.0 && (packed / plain - 1.0).abs() < 0.03, "{packed} and {plain}");
}

#[test]
fn bad_units_are_refused_and_a_profiles_unit_gives_way() {
    for unit in ["32KiB", "3KiB", "256", "0"] {
        let config = profile("tlc", &[&format!("flash.map_unit={unit}")]);
        let error = Device::open(&config, Backing::NoPayload).map(drop).unwrap_err();
        assert!(
            error.exit_status() == 2 && error.to_string().contains("flash.map_unit"),
            "{error}"
        );
    }
    let device = fresh(&profile("tlc", &["flash.page_size=2KiB"])).0.stats().device;
    assert_eq!((device.page_size, device.map_unit), (2048, 2048));
}

#[test]
fn an_image_without_units_opens_under_a_profile_that_has_them() {
    for name in ["mlc", "tlc", "emmc"] {
        let dir = TempDir::new().unwrap();
        let origin = format!("origin.path={}", dir.path().join("origin").display());
        // The cache's size is rounded to other pages with units than without.
        let cache =
            ["device.capacity=64MiB", "buffer.policy=flash-lru", "cache.size=10MB", &origin];
        let mut old = profile(name, &cache);
        old.set("flash.map_unit", "").unwrap();
        on_image(old, &dir).unwrap().close().unwrap();
        assert_eq!(format_version(&dir), 1);
        assert_eq!(on_image(profile(name, &cache), &dir).unwrap().stats().device.map_unit, 16384);

        let mut insisting = profile(name, &cache);
        insisting.set("flash.map_unit", "4KiB").unwrap();
        let error = on_image(insisting, &dir).map(drop).unwrap_err().to_string();
        assert!(error.contains("\"4KiB\"") && error.contains("with \"16KiB\""), "{error}");
    }
}

#[test]
fn only_images_that_need_it_are_version_2() {
    for (settings, version) in [
        (&[][..], 1),
        (&["flash.map_unit=4KiB"], 1),
        (&["flash.map_unit=1KiB"], 2),
        (&["flash.slc_cache=8MiB"], 2),
        (&["flash.slc_cache=8MiB", "ftl.kind=bast"], 1),
        (&["flash.pages_per_block=4096", "flash.dies_per_channel=8"], 1),
        (&["flash.pages_per_block=4096", "flash.dies_per_channel=9"], 2),
        (&["flash.pages_per_block=4097", "ftl.kind=bast"], 2),
    ] {
        let dir = TempDir::new().unwrap();
        let small = ["device.capacity=64MiB"];
        let made = on_image(config(&[&small, settings].concat()), &dir).unwrap();
        let summary = made.stats().device;
        made.close().unwrap();
        assert_eq!(format_version(&dir), version, "{settings:?}");
        for again in [Config::default(), config(settings)] {
            assert_eq!(on_image(again, &dir).unwrap().stats().device, summary);
        }
    }
}

#[test]
fn a_present_day_geometry_holds_data_across_a_crash() {
    let modern = [
        "device.capacity=256GiB",
        "flash.page_size=16KiB",
        "flash.map_unit=4KiB",
        "flash.pages_per_block=2304",
        "flash.dies_per_channel=8",
        "flash.planes=4",
    ];
    let dir = TempDir::new().unwrap();
    let mut device = on_image(config(&modern), &dir).unwrap();
    let written: Vec<u8> = (0..5 << 20).map(|at: u32| (at / 509) as u8).collect();
    let request = |op| Request::new(op, Bytes(200 << 30), Bytes(written.len() as u64));
    device
        .submit(&request(Op::Write).with_fua(true), &mut written.clone(), Time(0))
        .result
        .unwrap();
    drop(device);

    let mut device = on_image(config(&modern), &dir).unwrap();
    let mut read = vec![0; written.len()];
    device.submit(&request(Op::Read), &mut read, Time(0)).result.unwrap();
    assert!(read == written);
    assert_eq!(device.stats().device.pages_per_block, 2304);
}

#[test]
fn a_small_default_drive_keeps_its_spare_ratio_under_every_ftl() {
    for capacity in ["16MiB", "64MiB", "99999744", "512MiB", "1GiB", "4GiB"] {
        let blocks = FTLS.map(|ftl| {
            let settings = [format!("device.capacity={capacity}"), format!("ftl.kind={ftl}")];
            let drive = fresh(&config(&[&settings[0], &settings[1]])).0;
            let device = drive.stats().device;
            let spare = device.raw_capacity as f64 / device.capacity as f64 - 1.0;
            assert!((0.125..0.145).contains(&spare), "{settings:?}: {spare}");
            assert!(drive.notices().is_empty(), "{:?}", drive.notices());
            device.pages_per_block
        });
        assert_eq!(blocks, [blocks[0]; 6]);
        assert_eq!(blocks[0] == 256, capacity.ends_with("GiB"), "{capacity}: {blocks:?}");
    }
}

#[test]
fn a_geometry_that_is_given_or_stored_stays_as_it_is() {
    let small = "device.capacity=64MiB";
    for given in ["flash.pages_per_block=256", "flash.channels=8", "flash.page_size=4KiB"] {
        assert_eq!(fresh(&config(&[small, given])).0.stats().device.pages_per_block, 256);
    }
    for (made_with, is_shrunk) in [("flash.pages_per_block=256", false), ("seed=0", true)] {
        let dir = TempDir::new().unwrap();
        on_image(profile("ssd", &[small, made_with]), &dir).unwrap().close().unwrap();
        for again in [profile("ssd", &[small]), config(&[small])] {
            let blocks = on_image(again, &dir).unwrap().stats().device.pages_per_block;
            assert_eq!(blocks < 256, is_shrunk);
        }
    }
}
