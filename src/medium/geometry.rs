//! The shape of the flash, and how physical page numbers map onto it.

use crate::units::{BlockId, Bytes, Ppn, StripeId, divide};

/// A *page* is what has a tag and is mapped: one mapping unit. A *NAND page*, which is what the
/// chips program and sense, holds one or several of them.
///
/// Pages are numbered stripe by stripe, and within a stripe row by row: NAND page 0 of each block,
/// then NAND page 1 of each. So writes that fill NAND pages and go round the dies are consecutive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub page_size: u32,
    pub pages_per_block: u32,
    /// A NAND page holds 2 to this power of pages.
    pub unit_bits: u32,
    pub channels: u32,
    pub dies_per_channel: u32,
    pub planes: u32,
    /// Blocks in a stripe: one from each plane of each die, or just one under a block map.
    pub stripe_width: u32,
    pub stripes: u32,
}

/// A page by its block and its position there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PageAddress {
    pub block: BlockId,
    pub page: u32,
}

impl Geometry {
    /// Page numbers fit 32 bits, with room for a marker and for the end of a range.
    pub const MAX_PAGES: u64 = u32::MAX as u64 - (1 << 20);
    /// Collection keeps a list for each amount of garbage that a stripe can have.
    pub const MAX_STRIPE_PAGES: u64 = 1 << 24;
    /// Counts of a block's pages fit 16 bits.
    pub const MAX_BLOCK_PAGES: u32 = 1 << 15;
    pub const MAX_BLOCKS: u64 = 1 << 26;

    /// Whether the sizes are within the limits that the other methods rely on.
    pub fn is_sane(&self) -> bool {
        let stripe_pages = u64::from(self.stripe_width) * u64::from(self.pages_per_block);
        self.page_size.is_power_of_two()
            && (512..=65536).contains(&self.page_size)
            && self.unit_bits <= (65536 / self.page_size).ilog2()
            && self.pages_per_block.is_multiple_of(self.units_per_page())
            && self.nand_pages_per_block() >= 2
            && self.pages_per_block <= Self::MAX_BLOCK_PAGES
            && (1..=64).contains(&self.channels)
            && (1..=32).contains(&self.dies_per_channel)
            && (1..=8).contains(&self.planes)
            && (1..=Self::MAX_STRIPE_PAGES).contains(&stripe_pages)
            && (1..=Self::MAX_PAGES).contains(&(stripe_pages * u64::from(self.stripes)))
            && u64::from(self.blocks()) <= Self::MAX_BLOCKS
    }

    /// Whether a release that knows only version 1 of the format can use this geometry.
    pub fn fits_version_1(&self) -> bool {
        self.unit_bits == 0 && self.pages_per_block <= 4096 && self.stripe_pages() <= 1 << 18
    }

    pub fn page_bytes(&self) -> usize {
        self.page_size as usize
    }

    #[inline]
    pub fn units_per_page(&self) -> u32 {
        1 << self.unit_bits
    }

    pub fn nand_page_size(&self) -> Bytes {
        Bytes(u64::from(self.page_size * self.units_per_page()))
    }

    #[inline]
    pub fn nand_pages_per_block(&self) -> u32 {
        self.pages_per_block >> self.unit_bits
    }

    /// The pages in one NAND page of each block of a stripe.
    pub fn row_pages(&self) -> u32 {
        self.stripe_width * self.units_per_page()
    }

    #[inline]
    pub fn share_nand_page(&self, one: Ppn, other: Ppn) -> bool {
        one.0 >> self.unit_bits == other.0 >> self.unit_bits
    }

    /// The block of `page`, and the position there of its NAND page.
    #[inline]
    pub fn nand_address(&self, page: Ppn) -> PageAddress {
        let nand_page = page.0 >> self.unit_bits;
        let (row, lane) = divide(nand_page, self.stripe_width);
        let (stripe, page) = divide(row, self.nand_pages_per_block());
        PageAddress { block: BlockId(stripe * self.stripe_width + lane), page }
    }

    #[inline]
    pub fn unit_in_page(&self, page: Ppn) -> u32 {
        page.0 & (self.units_per_page() - 1)
    }

    /// A count of pages in a block, raised to whole NAND pages.
    #[inline]
    pub fn padded(&self, pages: u32) -> u32 {
        (pages + self.units_per_page() - 1) >> self.unit_bits << self.unit_bits
    }

    /// All the planes of all the dies.
    pub fn lanes(&self) -> u32 {
        self.dies() * self.planes
    }

    #[inline]
    pub fn lane_of(&self, block: BlockId) -> usize {
        divide(block.0, self.lanes()).1 as usize
    }

    pub fn dies(&self) -> u32 {
        self.channels * self.dies_per_channel
    }

    pub fn die_of(&self, block: BlockId) -> usize {
        (block.0 % self.dies()) as usize
    }

    pub fn blocks(&self) -> u32 {
        self.stripes * self.stripe_width
    }

    #[inline]
    pub fn stripe_pages(&self) -> u32 {
        self.stripe_width * self.pages_per_block
    }

    pub fn pages(&self) -> u32 {
        self.stripes * self.stripe_pages()
    }

    pub fn raw_capacity(&self) -> Bytes {
        Bytes(u64::from(self.pages()) * u64::from(self.page_size))
    }

    #[inline]
    pub fn stripe_of(&self, page: Ppn) -> StripeId {
        StripeId(divide(page.0, self.stripe_pages()).0)
    }

    pub fn stripe_of_block(&self, block: BlockId) -> StripeId {
        StripeId(block.0 / self.stripe_width)
    }

    #[inline]
    pub fn first_page(&self, stripe: StripeId) -> Ppn {
        Ppn(stripe.0 * self.stripe_pages())
    }

    pub fn all_stripes(&self) -> impl Iterator<Item = StripeId> + use<> {
        (0..self.stripes).map(StripeId)
    }

    pub fn blocks_of(&self, stripe: StripeId) -> impl Iterator<Item = BlockId> + use<> {
        (stripe.0 * self.stripe_width..(stripe.0 + 1) * self.stripe_width).map(BlockId)
    }

    #[inline]
    pub fn address(&self, page: Ppn) -> PageAddress {
        let at = self.nand_address(page);
        PageAddress { page: (at.page << self.unit_bits) + self.unit_in_page(page), ..at }
    }

    pub fn ppn(&self, at: PageAddress) -> Ppn {
        let (row, unit) = (at.page >> self.unit_bits, at.page % self.units_per_page());
        let nand_page = row * self.stripe_width + at.block.0 % self.stripe_width;
        self.first_page(self.stripe_of_block(at.block)) + ((nand_page << self.unit_bits) + unit)
    }
}
