//! What the charts have in common: their size, font and colours.

use plotters::chart::MeshStyle;
use plotters::prelude::*;

pub(crate) type Drawn<T> = Result<T, Box<dyn std::error::Error>>;

/// In the units of the SVG, which the page scales.
pub(crate) const WIDTH: u32 = 360;
pub(super) const INK: RGBColor = RGBColor(0x3d, 0x44, 0x4d);
pub(super) const FONT: (&str, u32) = ("sans-serif", 15);

const PALETTE: [RGBColor; 12] = [
    RGBColor(0x3b, 0x75, 0xb8),
    RGBColor(0xee, 0x8a, 0x2e),
    RGBColor(0x3f, 0x9e, 0x62),
    RGBColor(0xd6, 0x4b, 0x4f),
    RGBColor(0x8d, 0x6b, 0xbf),
    RGBColor(0x45, 0xb5, 0xc4),
    RGBColor(0xd9, 0xb3, 0x1f),
    RGBColor(0xe0, 0x7f, 0xb6),
    RGBColor(0x8f, 0x66, 0x4e),
    RGBColor(0x80, 0x88, 0x92),
    RGBColor(0x9a, 0xc2, 0x4f),
    RGBColor(0x24, 0x3b, 0x63),
];
/// Unlike the runs' colours, so that a cause is not taken for a run.
pub(super) const CAUSE_COLOURS: [RGBColor; 7] = [
    RGBColor(0x47, 0x55, 0x69),
    RGBColor(0xf2, 0xc5, 0x7c),
    RGBColor(0xa8, 0x32, 0x5e),
    RGBColor(0x7f, 0xc8, 0xb6),
    RGBColor(0xb9, 0xa7, 0xe8),
    RGBColor(0xc4, 0xca, 0xd2),
    RGBColor(0x3b, 0x82, 0xc4),
];

/// The colour of the run that is this far down those that finished. Each round of the palette
/// is paler than the last, three times over.
pub(crate) fn colour(position: usize) -> RGBColor {
    let RGBColor(red, green, blue) = PALETTE[position % PALETTE.len()];
    let paleness = (position / PALETTE.len() % 3) as u8;
    let pale = |channel: u8| channel + (255 - channel) / 3 * paleness;
    RGBColor(pale(red), pale(green), pale(blue))
}

/// `mesh` with the grid, axes and labels that every line chart has.
pub(crate) fn styled<'a, 'b, X: Ranged, Y: Ranged, DB: DrawingBackend>(
    mut mesh: MeshStyle<'a, 'b, X, Y, DB>,
) -> MeshStyle<'a, 'b, X, Y, DB> {
    mesh.max_light_lines(0)
        .bold_line_style(INK.mix(0.12))
        .axis_style(INK.mix(0.3))
        .label_style(FONT.into_font().color(&INK));
    mesh
}
