//! The Storage Performance Council's format, known from the UMass traces.

use crate::trace::event::{Event, Parsed, VolumeId};
use crate::trace::fields::Fields;

pub(super) const LAYOUT: &str = "ASU LBA size opcode timestamp";

/// The format allows further fields, which mean nothing here.
pub(super) fn parse<'a>(fields: Fields<'a, '_>) -> Parsed<'a> {
    let (stamp, volume) = (fields.stamp(4)?, VolumeId::numbered(fields.integer(0)?));
    Ok(Some(Event::new(stamp, volume, fields.op(3)?, fields.sectors(1)?, fields.integer(2)?)))
}
