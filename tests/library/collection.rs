//! The page FTL's write amplification, against theory.

use fastrand::Rng;

use crate::drive::Drive;

/// 8,192 blocks, so that the four in reserve or being filled hardly matter.
const LARGE: [&str; 6] = [
    "device.capacity=512MiB",
    "flash.pages_per_block=16",
    "flash.channels=1",
    "flash.dies_per_channel=1",
    "timing.model=none",
    "ftl.wear_threshold=0",
];

/// The WAF of one device's worth of writes, after three to settle.
fn steady_waf(settings: &[&str], mut page: impl FnMut(u64) -> u64) -> f64 {
    let mut drive = Drive::full(&[&LARGE, settings].concat());
    let pages = drive.pages();
    (0..3 * pages).for_each(|_| _ = drive.write(page(pages), 0));
    drive.0.reset_stats();
    (0..pages).for_each(|_| _ = drive.write(page(pages), 0));
    drive.0.stats().waf
}

fn uniform_waf(settings: &[&str]) -> f64 {
    let mut rng = Rng::with_seed(1);
    steady_waf(settings, |pages| rng.u64(..pages))
}

#[test]
fn fifo_matches_the_analytic_amplification_and_greedy_is_no_worse() {
    for spare in [0.1_f64, 0.25, 0.5] {
        let valid = (0..10_000).fold(0.0, |x: f64, _| (-(1.0 + spare) * (1.0 - x)).exp());
        let analytic = 1.0 / (1.0 - valid);
        let spare = format!("flash.over_provision={spare}");
        let [fifo, greedy] = ["ftl.gc=fifo", "ftl.gc=greedy"].map(|gc| uniform_waf(&[&spare, gc]));
        println!("{spare}: analytic {analytic:.3}, fifo {fifo:.3}, greedy {greedy:.3}");
        assert!((fifo / analytic - 1.0).abs() < 0.03 && greedy <= fifo);
    }
}

#[test]
fn more_choices_bring_random_towards_greedy() {
    let waf = |gc| uniform_waf(&["device.capacity=64MiB", "flash.over_provision=0.25", gc]);
    let [random, choices, greedy] = ["ftl.gc=random", "ftl.gc=d-choice", "ftl.gc=greedy"].map(waf);
    // A random victim is as full as the average block: 1 ÷ (1 − 1 ÷ 1.25).
    assert!((random / 5.0 - 1.0).abs() < 0.06, "{random}");
    assert!(greedy < choices && choices < 0.6 * random, "{greedy} {choices} {random}");
}

#[test]
fn cost_benefit_beats_greedy_on_skewed_writes() {
    let [greedy, cost_benefit] = ["ftl.gc=greedy", "ftl.gc=cost-benefit"].map(|gc| {
        let mut rng = Rng::with_seed(1);
        steady_waf(&["device.capacity=64MiB", gc], |pages| {
            if rng.f64() < 0.9 { rng.u64(..pages / 10) } else { rng.u64(..pages) }
        })
    });
    assert!(cost_benefit < greedy, "{cost_benefit} {greedy}");
}

#[test]
fn sequential_overwrites_are_not_amplified() {
    let default_shape =
        ["flash.pages_per_block=256", "flash.channels=8", "flash.dies_per_channel=2"];
    for settings in [&["ftl.gc=fifo"][..], &["ftl.gc=greedy"], &default_shape] {
        let mut writes = 0..;
        let waf = steady_waf(settings, |pages| writes.next().unwrap() % pages);
        assert!((1.0..=1.02).contains(&waf), "{settings:?}: {waf}");
    }
}
