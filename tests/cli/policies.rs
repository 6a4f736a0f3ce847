//! The RAM policies on real traces.

mod real_traces {
    use std::path::Path;

    use serde_json::Value;

    use crate::harness::{nandemu, sets, succeeds};

    const FLASHSIM: &str = "flashsim_dftl_testfile.ms.disksim";

    fn replay(trace: &str, profile: &str, settings: &[&str]) -> Value {
        let folder = std::env::var_os("NANDEMU_TRACES").expect("NANDEMU_TRACES is not set");
        let mut command = nandemu();
        command.arg("replay").arg(Path::new(&folder).join(trace));
        command.args(["--json", "--profile", profile]).args(sets(settings));
        serde_json::from_str(&succeeds(&mut command)).unwrap()
    }

    /// The figures come from a separate model of the policies.
    #[test]
    #[ignore = "needs NANDEMU_TRACES"]
    fn evictions_are_those_of_an_independent_model() {
        for (policy, size, pages, evictions) in [
            ("buffer.policy=lru", "buffer.size=2MiB", 136_196, 136_196),
            ("buffer.policy=fab", "buffer.size=2MiB", 157_586, 12_350),
            ("buffer.policy=cluster", "buffer.size=16MiB", 160_143, 14_811),
        ] {
            let report = replay(FLASHSIM, "cluster", &["flash.page_size=4KiB", policy, size]);
            assert_eq!(report["buffer"]["pages_evicted"], pages, "{policy}");
            assert_eq!(report["buffer"]["evictions"], evictions, "{policy}");
        }
        assert_eq!(replay(FLASHSIM, "clash", &[])["buffer"]["evictions"], 70_242);
    }

    #[test]
    #[ignore = "needs NANDEMU_TRACES"]
    fn compact_shadows_steer_as_well_as_exact_ones_in_a_third_of_the_memory() {
        for trace in [FLASHSIM, "cloudphysics_vm.csv", "umass_financial1_first10k.ns.disksim"] {
            let [exact, compact] = ["buffer.alpha=host", "buffer.alpha=device"]
                .map(|shadows| replay(trace, "lbuffer", &[shadows]));
            let ratio = |figure: &str| {
                let of = |report: &Value| report.pointer(figure).and_then(Value::as_f64).unwrap();
                of(&compact) / of(&exact)
            };
            let (memory, time) =
                (ratio("/buffer/policy/shadow_bytes"), ratio("/nand/flash_time_us"));
            assert!(memory <= 1.0 / 3.0, "{trace}: {memory} of the memory");
            assert!((time - 1.0).abs() <= 0.05, "{trace}: {time} of the time");
        }
    }
}
