//! Builds the tier that `buffer.policy` names, and says which settings it ignores.

use std::sync::Arc;

use crate::config::{Config, GcMode, TimingModel};
use crate::error::Error;
use crate::ftl::{self, FTLS, Ftl};
use crate::tier::buffer::policy::{Policy, Shape};
use crate::tier::cache::{Cache, Origin};
use crate::tier::{Buffer, Direct, Tier, TierKind, policies};

/// Makes a library user's own policy.
pub(super) type PolicyMaker = Box<dyn Fn(&Shape) -> Box<dyn Policy> + Send>;

const PARALLEL_SETTINGS: &[&str] = &[
    "timing.channel_rate",
    "timing.link_rate",
    "timing.read_latency",
    "timing.write_latency",
    "timing.read_iops",
    "timing.write_iops",
    "timing.read_jitter",
    "timing.write_jitter",
    "timing.read_ahead",
    "timing.cell",
    "timing.jitter",
    "timing.suspend",
    "timing.suspend_time",
    "timing.table",
];

pub(super) fn build(
    ftl: &mut Ftl,
    config: &Config,
    origin: Option<&Arc<Origin>>,
    own_policy: Option<&PolicyMaker>,
) -> Result<Box<dyn Tier>, Error> {
    let below = ftl.dimensions();
    Ok(match (own_policy, TierKind::of(config)?) {
        (_, TierKind::Cache(kind)) => match origin.filter(|_| own_policy.is_none()) {
            Some(origin) => Box::new(Cache::recover(kind, ftl, below, origin.clone(), config)?),
            None => {
                return Err(config.invalid("buffer.policy", "a flash cache takes no other policy"));
            }
        },
        (Some(make), _) => Box::new(Buffer::new(below, config, |shape| Ok(make(shape)))?),
        (None, TierKind::Direct) => Box::new(Direct::new(below)),
        (None, TierKind::Buffer(policy)) => {
            Box::new(Buffer::new(below, config, |shape| (policy.build)(shape, config))?)
        }
    })
}

/// A warning for each setting of the user's that the chosen policy, FTL or timing never reads.
pub(super) fn ignored_settings(config: &Config) -> Result<Vec<String>, Error> {
    let is_parallel = config.timing.model == TimingModel::Parallel;
    let choices = [
        (
            "buffer.policy",
            policies().flat_map(|kind| kind.settings).collect(),
            TierKind::of(config)?.describe().settings,
        ),
        (
            "ftl.kind",
            FTLS.iter().flat_map(|kind| kind.settings).copied().collect(),
            ftl::kind_of(config)?.settings.to_vec(),
        ),
        (
            "timing.model",
            PARALLEL_SETTINGS.to_vec(),
            if is_parallel { PARALLEL_SETTINGS.to_vec() } else { Vec::new() },
        ),
    ];
    // The papers' profiles say this of every FTL, and it is true of those that have no choice.
    let holds_anyway = |key: &str| key == "ftl.gc_mode" && config.ftl.gc_mode == GcMode::Blocking;
    let mut warnings = Vec::new();
    for (chooser, mut optional, read) in choices {
        optional.sort_unstable();
        optional.dedup();
        optional.retain(|key| !holds_anyway(key));
        for key in optional.iter().filter(|key| config.is_given_by_user(key) && !read.contains(key))
        {
            warnings
                .push(format!("{key} is ignored with {chooser} = \"{}\"", config.get(chooser)?));
        }
    }
    Ok(warnings)
}
