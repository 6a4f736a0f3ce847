//! Opens and formats chips.

use fixedbitset::FixedBitSet;

use super::Mtd;
use super::book::Book;
use super::driver::Driver;
use super::ledger::{self, Ledger};
use crate::error::{Error, IoResult};
use crate::medium::contract::Outcome;
use crate::medium::header::{HeaderError, Superblock};
use crate::medium::tag::TAG_BYTES;

/// Two hold the superblock while a third is erased.
const LEAST_GOOD_LEDGER_BLOCKS: usize = 3;

impl Driver {
    /// Whether nandemu has formatted the chip, be the result usable or not.
    pub fn is_ours(&mut self) -> IoResult<bool> {
        Ok(!matches!(ledger::starts(self)?, Err(HeaderError::Foreign)))
    }

    /// Refuses a chip whose ledger could not look after this many blocks.
    pub fn check_ledger(&mut self, blocks: u32, name: &str) -> Result<(), Error> {
        let ring = self.ledger_blocks();
        let good = self.good_blocks(ring)?.len();
        let why = if good < LEAST_GOOD_LEDGER_BLOCKS {
            format!(
                "{good} of its first {ring} blocks are good, and the header needs \
                 {LEAST_GOOD_LEDGER_BLOCKS}; use a partition that starts elsewhere"
            )
        } else if !Ledger::fits(self, blocks) {
            format!(
                "the header and a table of {blocks} blocks do not fit in half a block; use a \
                 smaller device.capacity"
            )
        } else {
            return Ok(());
        };
        Err(Error::Failed(format!("cannot format {name}: {why}")))
    }

    /// Erases every good block, and marks those that fail.
    pub fn erase_all(&mut self) -> IoResult<()> {
        // The ledger goes first, and its newest block last, so that a cut brings back no old one.
        let starts = ledger::starts(self)?.unwrap_or_default();
        let mut order: Vec<_> = starts.iter().map(|start| start.block).collect();
        let mut rest = self.good_blocks(self.shape.blocks)?;
        rest.retain(|block| !order.contains(block));
        order.append(&mut rest);
        for block in order {
            if self.erase(block)? == Outcome::Failed {
                self.mark_bad(block);
            }
        }
        Ok(())
    }
}

impl Mtd {
    /// The medium on a chip that errors call `name`. This writes nothing.
    pub fn open(mut driver: Driver, name: &str) -> Result<Self, Error> {
        let (ledger, superblock, book) = Ledger::load(&mut driver)?
            .map_err(|why| Error::Failed(format!("cannot open {name}: {why}")))?;
        Ok(Self::new(driver, ledger, superblock, book))
    }

    /// Starts a medium on a chip that is blank.
    pub fn format(mut driver: Driver, superblock: Superblock) -> IoResult<Self> {
        let (mut ledger, book) = (Ledger::default(), Book::new(superblock.geometry));
        ledger.begin_generation(&mut driver, &superblock, &book)?;
        Ok(Self::new(driver, ledger, superblock, book))
    }

    fn new(driver: Driver, ledger: Ledger, superblock: Superblock, book: Book) -> Self {
        let geometry = superblock.geometry;
        Self {
            driver,
            ledger,
            superblock,
            geometry,
            book,
            tags: vec![[0; TAG_BYTES]; geometry.pages() as usize],
            failed: FixedBitSet::with_capacity(geometry.blocks() as usize),
            zeroes: vec![0; geometry.page_bytes()],
        }
    }
}
