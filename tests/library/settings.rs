//! Configuration as people write it.

use nandemu::{Backing, Config, Device, Error};

use crate::drive::config;

fn load(bytes: &[u8]) -> Result<Config, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut config = Config::default();
    config.load(file.path()).map(|()| config)
}

#[test]
fn sizes_times_and_names_in_any_spelling() {
    for (key, canonical, spellings) in [
        ("device.capacity", "4GiB", &["4G", "4 gib", "4096m", "4_294_967_296", "0.00390625 T"][..]),
        ("device.capacity", "3906250KiB", &["4GB"]),
        ("timing.read", "130.9us", &["130.9 µs", "130.9μs", "0.1309MS", "130900ns"]),
        ("timing.read", "2.5ms", &["2 500us", "2ms500us", "0s 2500µs"]),
        ("faults.spike", "150s", &["2m30s"]),
        ("buffer.size", "2MiB", &["2 048KiB", "2 097 152"]),
        ("timing.link_rate", "800MB/s", &["800 mb/s", "0.8GB"]),
        ("flash.over_provision", "0.125", &["12.5%", ".125"]),
        ("buffer.writeback", "on-demand", &["On_Demand", "ondemand"]),
    ] {
        for spelling in spellings {
            assert_eq!(config(&[&format!("{key}={spelling}")]).get(key).unwrap(), canonical);
        }
    }
    for (spelling, name) in [("C-lash", "clash"), ("l-buffer", "lbuffer"), ("HyTIA", "hytia")] {
        let config = config(&[&format!("buffer.policy={spelling}"), "device.capacity=1G"]);
        assert_eq!(Device::open(&config, Backing::NoPayload).unwrap().stats().device.policy, name);
    }
}

#[test]
fn byte_order_marks_and_crlf_change_nothing() {
    let text = "\u{feff}seed = 7\r\n[timing]\r\nread = \"9µs\" # slow\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        let config = load(bytes).unwrap();
        assert_eq!([config.get("seed").unwrap(), config.get("timing.read").unwrap()], ["7", "9us"]);
    }
}

#[test]
fn a_mistake_names_its_line_and_the_nearest_valid_word() {
    for (text, line, advice) in [
        (&b"[buffer]\n\npolcy = 'lru'"[..], 3, "did you mean buffer.policy?"),
        (b"capacity = '1G'", 1, "did you mean device.capacity?"),
        (b"[timing]\nmodel = 'paralel'", 2, "did you mean \"parallel\"?"),
        (b"[buffer]\npolicy = 'clahs'", 2, "did you mean \"clash\"?"),
        (b"\n[ftl]\nkind = 'pgae'", 3, "did you mean \"page\"?"),
        (b"[timing]\nread = 40", 2, "with its unit"),
        (b"[device]\ncapacity = 4GiB", 2, "quotes"),
        (b"[device]\ncapacity = '9PiB'", 2, "to 8TiB"),
        (b"[flash]\npage_size = 3000", 2, "power of two"),
        (b"\n# \xb5s", 2, "UTF-8"),
    ] {
        let error =
            load(text).and_then(|config| Device::open(&config, Backing::NoPayload)).err().unwrap();
        let message = error.to_string();
        assert!(message.contains(&format!("line {line}")) && message.contains(advice), "{message}");
        assert_eq!(error.exit_status(), 2);
    }
}

#[test]
fn a_setting_that_is_ignored_draws_a_warning() {
    let notices = |config| Device::open(&config, Backing::NoPayload).unwrap().notices().to_vec();
    let ignored = notices(config(&["buffer.b_blocks=3"]));
    assert_eq!(ignored, ["buffer.b_blocks is ignored with buffer.policy = \"lru\""]);
    assert!(notices(config(&["buffer.b_blocks=3", "buffer.policy=clash"])).is_empty());
}

#[test]
fn every_profile_in_the_tree_is_built_in_and_starts_without_a_warning() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let names: Vec<_> =
        files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    let profiles: Vec<_> = names.iter().filter_map(|name| name.strip_suffix(".toml")).collect();
    assert!(profiles.len() >= 11);
    for name in profiles {
        let device = Device::open(&Config::profile(name).unwrap(), Backing::NoPayload).unwrap();
        assert!(device.notices().is_empty(), "{name}: {:?}", device.notices());
    }
}
