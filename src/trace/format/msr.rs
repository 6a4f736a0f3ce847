//! The MSR Cambridge traces.

use crate::trace::event::{Event, Parsed, VolumeId};
use crate::trace::fields::Fields;

pub(super) const LAYOUT: &str = "Timestamp Hostname DiskNumber Type Offset Size ResponseTime";

pub(super) fn parse<'a>(fields: Fields<'a, '_>) -> Parsed<'a> {
    fields.expect_count(7)?;
    let volume = VolumeId { name: fields.text(1)?, number: Some(fields.integer(2)?) };
    let (offset, length) = (fields.integer(4)?, fields.integer(5)?);
    Ok(Some(Event::new(fields.stamp(0)?, volume, fields.op(3)?, offset, length)))
}
