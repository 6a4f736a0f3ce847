//! Reads every live page, and tells damage from what an unclean stop explains.

use serde::Serialize;

use super::Offline;
use crate::error::Error;
use crate::ftl::{LabelIo, PageIo, Tagged};
use crate::medium::Role;
use crate::progress::Progress;
use crate::units::{BlockId, Ppn};

/// What `check --json` prints.
#[derive(Debug, Serialize)]
pub(crate) struct Verdict {
    pub damaged: bool,
    pub clean_stop: bool,
    pub pages_checked: u64,
    /// Writes that an unclean stop left unfinished. No flush had covered them.
    pub torn_pages: u64,
    pub damage: Vec<Damage>,
    /// Where the host's reads fail, in order and merged.
    pub unreadable: Vec<ByteRange>,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DamageKind {
    /// A live page fails its checksum.
    Data,
    /// A page was unreadable when the device moved it.
    Lost,
    /// A flash cache's copy of a page is unreadable, and the origin has that page.
    CleanSlot,
    /// A tag is beyond repair, so nothing says whose page it was.
    Tag,
    CorrectedTag,
    BlockRecord,
    DiscardRecord,
    MapPage,
    Journal,
}

#[derive(Debug, Serialize)]
pub(crate) struct Damage {
    pub kind: DamageKind,
    pub block: Option<u32>,
    pub flash_page: Option<u32>,
    /// The host's address of the page, in bytes, where that is known.
    pub address: Option<u64>,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub(crate) struct ByteRange {
    pub offset: u64,
    pub length: u64,
}

impl Offline {
    pub fn live_pages(&self) -> u64 {
        let stripes = self.ftl.geometry().all_stripes();
        stripes.map(|stripe| u64::from(self.ftl.live_pages_in(stripe))).sum()
    }

    pub fn check(&mut self) -> Result<Verdict, Error> {
        let progress = Progress::start("checking", self.live_pages());
        let mut damage = self.damage_from_recovery();
        let mut pages_checked = 0;
        for stripe in self.ftl.geometry().all_stripes() {
            if self.ftl.live_pages_in(stripe) > 0 {
                let mut live = self.ftl.tagged_pages(stripe)?;
                live.retain(|tagged| tagged.is_live);
                let unreadable = self.ftl.unreadable_among(&live)?;
                damage.extend(unreadable.iter().map(|tagged| self.damage_to(tagged)));
                pages_checked += live.len() as u64;
                progress.advance(live.len() as u64);
            }
        }
        let mut notes = self.notes();
        if self.needs_journal() {
            let problem = self.journal_problem()?;
            let kind = DamageKind::Journal;
            damage.extend(problem.map(|_| Damage {
                kind,
                block: None,
                flash_page: None,
                address: None,
            }));
            notes.push(format!(
                "the next start needs the protected buffer's journal, which is {}",
                problem.unwrap_or("whole")
            ));
        }
        Ok(Verdict {
            damaged: !damage.is_empty(),
            clean_stop: !self.ftl.state().in_use,
            pages_checked,
            torn_pages: self.findings.survey.torn.len() as u64,
            unreadable: self.unreadable_ranges(&damage),
            damage,
            notes,
        })
    }

    fn damage_at(&self, kind: DamageKind, page: Ppn) -> Damage {
        let block = Some(self.ftl.geometry().address(page).block.0);
        Damage { kind, block, flash_page: Some(page.0), address: None }
    }

    fn damage_to(&self, tagged: &Tagged) -> Damage {
        let is_clean_slot =
            self.slots.is_some() && !self.holding(tagged).is_some_and(|held| held.is_dirty);
        let kind = match tagged.tag.content.role {
            Role::Data | Role::Lost if is_clean_slot => DamageKind::CleanSlot,
            Role::Data | Role::Void | Role::Zone => DamageKind::Data,
            Role::Lost => DamageKind::Lost,
            Role::Discards => DamageKind::DiscardRecord,
            Role::Map => DamageKind::MapPage,
        };
        let address = self.address_of(tagged).map(|address| address.0);
        Damage { address, ..self.damage_at(kind, tagged.page) }
    }

    fn damage_from_recovery(&self) -> Vec<Damage> {
        let survey = &self.findings.survey;
        let ruined = survey.damaged.iter().map(|&page| self.damage_at(DamageKind::Tag, page));
        let corrected = survey.corrected.iter().map(|&(page, slot)| {
            let live = slot.tag().filter(|_| self.ftl.is_live(page));
            let address =
                live.and_then(|&tag| self.address_of(&Tagged { page, tag, is_live: true }));
            let address = address.map(|address| address.0);
            Damage { address, ..self.damage_at(DamageKind::CorrectedTag, page) }
        });
        let records = survey.damaged_records.iter().map(|&BlockId(block)| Damage {
            kind: DamageKind::BlockRecord,
            block: Some(block),
            flash_page: None,
            address: None,
        });
        ruined.chain(corrected).chain(records).collect()
    }

    fn unreadable_ranges(&self, damage: &[Damage]) -> Vec<ByteRange> {
        let fatal = damage.iter().filter(|d| matches!(d.kind, DamageKind::Data | DamageKind::Lost));
        let mut addresses: Vec<u64> = fatal.filter_map(|damage| damage.address).collect();
        addresses.sort_unstable();
        let (page, capacity) = (self.page_size(), self.config.device.capacity.0);
        let range = |run: &[u64]| ByteRange {
            offset: run[0],
            length: (run.len() as u64 * page).min(capacity.saturating_sub(run[0])),
        };
        addresses.chunk_by(|a, b| a + page == *b).map(range).collect()
    }

    fn notes(&self) -> Vec<String> {
        let state = self.ftl.state();
        let mut notes = Vec::new();
        if state.in_use && !state.syncs_host {
            notes.push(
                "the last run had flash.durability = \"process\"; if the host crashed, some pages \
                 may hold older data, which no check can see"
                    .into(),
            );
        }
        notes.extend(self.cache_pages().map(|pages| {
            format!(
                "this is a flash cache, with {} pages that its origin lacks; the origin has no \
                 checksums, and was not read",
                pages.dirty
            )
        }));
        if self.ftl.is_worn_out() {
            notes.push("the flash is worn out, so the device is read-only".into());
        }
        notes
    }
}
