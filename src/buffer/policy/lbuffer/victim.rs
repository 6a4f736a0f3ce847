//! The victim: the group with the greatest a^(1−α) · s^(1+α).

use std::cmp::Reverse;

use crate::buffer::policy::books::{SizeOrder, Slot};
use crate::units::Lbn;

/// Of groups with equal scores, the least recently written is the victim.
pub(super) fn choose(sizes: &SizeOrder, alpha: f64, block: impl Fn(Slot) -> Lbn) -> Option<Slot> {
    let mut oldest_seen = None;
    let mut best = (0.0, None);
    for group in sizes.oldest_of_each_size() {
        let age = sizes.age(group);
        // One request writes its blocks in ascending order.
        let seniority = Some((age, Reverse(block(group))));
        // A group that is smaller and newer than another cannot beat it.
        if seniority < oldest_seen {
            continue;
        }
        oldest_seen = seniority;
        let size = f64::from(sizes.size(group));
        let score = f64::from(age.max(1)).powf(1.0 - alpha) * size.powf(1.0 + alpha);
        if score >= best.0 {
            best = (score, Some(group));
        }
    }
    best.1
}
