//! Tells data blocks from logs by the valid pages that recovery finds in them.
//!
//! Whatever cannot be a data block becomes a log, since a log may hold any pages in any order.

use fixedbitset::FixedBitSet;

use super::copy::Copier;
use super::layout::{Layout, used_pages};
use super::{Blocks, Hybrid, Scheme};
use crate::config::Config;
use crate::error::{IoError, IoResult};
use crate::ftl::discards;
use crate::ftl::flash::Flash;
use crate::ftl::log::{LogRecovery, RecordLog};
use crate::ftl::mapping::Mapping;
use crate::medium::{Placement, Role};
use crate::units::Lpn;

pub(in crate::ftl) fn mount(
    scheme: impl Scheme,
    flash: &mut Flash,
    config: &Config,
) -> IoResult<Box<dyn Mapping>> {
    let (geometry, shape) = (flash.geometry, scheme.shape());
    let mut layout = Layout::new(flash, &shape);
    let mut records = LogRecovery::new(geometry);
    let mut seen = FixedBitSet::with_capacity(geometry.stripes as usize);
    // Each block with its newest valid page, the most recently written first.
    let mut in_use = Vec::new();
    flash.recover(|found| {
        let (block, page) = (geometry.stripe_of(found.page), Lpn(found.content.owner));
        match found.content.role {
            Role::Data | Role::Lost => layout.note_logged(page, found.page),
            Role::Discards => records.note(found),
            Role::Map | Role::Void => return false,
        }
        if found.content.role.is_logical() && !seen.put(block.index()) {
            in_use.push((block, layout.block_of(page), found.content.placement));
        }
        true
    })?;

    // A data block is older than the logs that update it.
    for (block, logical, placement) in in_use.into_iter().rev() {
        if records.has(block) {
            return Err(IoError::BrokenRule("it mixed data and discard records in one block"));
        }
        let is_open_log = matches!(placement, Placement::Log | Placement::SequentialLog)
            && used_pages(flash, block) < layout.pages_of(logical).len();
        if !is_open_log
            && layout.data_block(logical).is_none()
            && layout.is_in_order(flash, block, logical)
        {
            layout.switch(block, logical);
        } else {
            layout.add_log(block, scheme.group_of(logical, placement), logical);
        }
    }
    let segments = discards::segments(&geometry, flash.logical_pages);
    Ok(Box::new(Hybrid {
        scheme,
        blocks: Blocks { layout, copier: Copier::new(&geometry), most_logs: shape.logs },
        records: RecordLog::new(records, segments, flash, config),
    }))
}
