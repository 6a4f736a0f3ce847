//! Judges from the lateness of replies whether the host keeps up with the timing model.

use crate::stats::Distribution;

/// Fewer replies than this say more about start-up than about the host.
const ENOUGH_REPLIES: u64 = 1000;
const TOLERATED_SHARE: f64 = 0.1;
const TOLERATED_MEDIAN_US: f64 = 20.0;
const TOLERATED_TAIL_US: f64 = 2000.0;

/// What to tell the user, if replies are late by enough to distort `latency`, the model's times.
pub(super) fn complaint(lateness: &Distribution, latency: &Distribution) -> Option<String> {
    let typical = lateness.p50 > TOLERATED_MEDIAN_US.max(latency.p50 * TOLERATED_SHARE);
    let tail = lateness.p99 > TOLERATED_TAIL_US.max(latency.p99);
    (lateness.count >= ENOUGH_REPLIES && (typical || tail)).then(|| {
        format!(
            "The host cannot keep up with the model: replies left {:.0} us late at the median and \
             {:.0} us at p99, so clients saw a slower drive. Free a core, lower the load, or set \
             flash.durability=process.",
            lateness.p50, lateness.p99
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(count: u64, p50: f64, p99: f64) -> Distribution {
        Distribution { count, p50, p99, ..Distribution::default() }
    }

    #[test]
    fn only_lateness_that_distorts_the_model_is_reported() {
        let (fast, slow) = (times(5000, 45.0, 300.0), times(5000, 5000.0, 20_000.0));
        assert_eq!(complaint(&times(5000, 1.0, 80.0), &fast), None);
        assert_eq!(complaint(&times(5000, 100.0, 3000.0), &slow), None);
        assert_eq!(complaint(&times(10, 100.0, 3000.0), &fast), None);
        assert!(complaint(&times(5000, 100.0, 150.0), &fast).unwrap().contains("100 us late"));
        assert!(complaint(&times(5000, 1.0, 3000.0), &fast).is_some());
    }
}
