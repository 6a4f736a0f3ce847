//! The full stripes, kept so that each policy of collection finds its victim without a search.

use fastrand::Rng;

use crate::collections::list::{Links, List};
use crate::config::{Config, GcPolicy};
use crate::ftl::flash::Flash;
use crate::medium::Geometry;
use crate::units::{Seq, StripeId};

#[derive(Clone, Copy)]
struct FullStripe {
    /// Pages that collecting the stripe would gain.
    garbage: u32,
    /// When it last lost a page.
    changed: Seq,
}

pub(super) struct Victims {
    closed: Vec<Option<FullStripe>>,
    /// The stripes with each amount of garbage, least recently changed first.
    by_garbage: Vec<List>,
    garbage_links: Links,
    /// No stripe has more garbage than this.
    most_garbage: u32,
    by_age: List,
    age_links: Links,
    choices: u32,
    rng: Rng,
}

impl Victims {
    pub fn new(geometry: &Geometry, config: &Config) -> Self {
        Self {
            closed: vec![None; geometry.stripes as usize],
            by_garbage: vec![List::default(); geometry.stripe_pages() as usize + 1],
            garbage_links: Links::new(geometry.stripes),
            most_garbage: 0,
            by_age: List::default(),
            age_links: Links::new(geometry.stripes),
            choices: config.ftl.gc_choices,
            rng: config.rng("collection"),
        }
    }

    pub fn contains(&self, stripe: StripeId) -> bool {
        self.closed[stripe.index()].is_some()
    }

    pub fn add(&mut self, flash: &Flash, stripe: StripeId) {
        let garbage = flash.good_pages_in(stripe).saturating_sub(flash.valid_pages_in(stripe));
        self.add_with(stripe, garbage, flash.nand.newest());
    }

    pub fn add_with(&mut self, stripe: StripeId, garbage: u32, now: Seq) {
        self.link(stripe, FullStripe { garbage, changed: now });
        self.age_links.push_newest(&mut self.by_age, stripe.0);
    }

    pub fn remove(&mut self, stripe: StripeId) {
        if self.unlink(stripe).is_some() {
            self.age_links.remove(&mut self.by_age, stripe.0);
            while self.most_garbage > 0 && self.by_garbage[self.most_garbage as usize].len() == 0 {
                self.most_garbage -= 1;
            }
        }
    }

    /// Notes that a page of `stripe`, which may still be open, became invalid.
    #[inline]
    pub fn lost_page(&mut self, stripe: StripeId, now: Seq) {
        if let Some(closed) = self.unlink(stripe) {
            let garbage = (closed.garbage + 1).min(self.by_garbage.len() as u32 - 1);
            self.link(stripe, FullStripe { garbage, changed: now });
        }
    }

    pub fn most_garbage(&self) -> u32 {
        self.most_garbage
    }

    /// The victim of `policy`, unless there is no garbage anywhere.
    pub fn choose(&mut self, policy: GcPolicy, flash: &Flash) -> Option<StripeId> {
        self.choose_by(policy, flash.nand.newest(), |stripe| flash.valid_pages_in(stripe))
    }

    /// As [`Self::choose`], where `valid_in` gives a stripe's valid pages.
    pub fn choose_by(
        &mut self,
        policy: GcPolicy,
        now: Seq,
        valid_in: impl Fn(StripeId) -> u32,
    ) -> Option<StripeId> {
        if self.most_garbage == 0 {
            return None;
        }
        match policy {
            GcPolicy::Greedy => self.by_garbage[self.most_garbage as usize].oldest().map(StripeId),
            GcPolicy::CostBenefit => self.best_benefit(now, valid_in),
            GcPolicy::Fifo => self.by_age.oldest().map(StripeId),
            GcPolicy::Random => self.best_of(1),
            GcPolicy::DChoice => self.best_of(self.choices),
        }
    }

    /// The greatest age × garbage ÷ valid (Kawaguchi et al. 1995). Of the stripes with equal
    /// garbage only the oldest can win.
    fn best_benefit(&self, now: Seq, valid_in: impl Fn(StripeId) -> u32) -> Option<StripeId> {
        let benefit = |stripe: StripeId| {
            self.closed[stripe.index()].map_or(0.0, |closed| {
                let age = (now.0 - closed.changed.0 + 1) as f64;
                age * f64::from(closed.garbage) / f64::from(valid_in(stripe))
            })
        };
        let lists = &self.by_garbage[1..=self.most_garbage as usize];
        let oldest = lists.iter().filter_map(List::oldest).map(StripeId);
        oldest.max_by(|&a, &b| benefit(a).total_cmp(&benefit(b)))
    }

    fn best_of(&mut self, draws: u32) -> Option<StripeId> {
        let stripes = std::iter::repeat_with(|| self.rng.usize(..self.closed.len()));
        let drawn = stripes.filter_map(|at| Some((self.closed[at]?.garbage, StripeId(at as u32))));
        drawn.take(draws as usize).max_by_key(|&(garbage, _)| garbage).map(|(_, stripe)| stripe)
    }

    #[inline(always)]
    fn link(&mut self, stripe: StripeId, closed: FullStripe) {
        self.garbage_links.push_newest(&mut self.by_garbage[closed.garbage as usize], stripe.0);
        self.most_garbage = self.most_garbage.max(closed.garbage);
        self.closed[stripe.index()] = Some(closed);
    }

    #[inline(always)]
    fn unlink(&mut self, stripe: StripeId) -> Option<FullStripe> {
        let closed = self.closed[stripe.index()].take()?;
        self.garbage_links.remove(&mut self.by_garbage[closed.garbage as usize], stripe.0);
        Some(closed)
    }
}
