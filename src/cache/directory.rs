//! Which page is in which place, in order of use. Slots, RAM frames and lists of addresses are
//! each one of these.

use fixedbitset::FixedBitSet;
use hashbrown::HashTable;

use crate::list::{Links, List};
use crate::units::{Lpn, PageRange, index_type};

index_type!(
    /// A place in a [`Directory`].
    pub(super) Place
);

pub(super) struct Directory {
    pages: Vec<Lpn>,
    by_page: HashTable<Place>,
    links: Links,
    order: List,
    free: List,
    /// Places that hold a page and are in neither list.
    pinned: FixedBitSet,
}

impl Directory {
    pub fn new(places: u32) -> Self {
        let (mut links, mut free) = (Links::new(places), List::default());
        (0..places).for_each(|place| links.push_newest(&mut free, place));
        Self {
            pages: vec![Lpn(0); places as usize],
            // At half load the table cleans itself in place and never grows.
            by_page: HashTable::with_capacity(2 * places as usize + 2),
            links,
            order: List::default(),
            free,
            pinned: FixedBitSet::with_capacity(places as usize),
        }
    }

    pub fn places(&self) -> u32 {
        self.pages.len() as u32
    }

    pub fn len(&self) -> u32 {
        self.by_page.len() as u32
    }

    #[inline]
    pub fn find(&self, page: Lpn) -> Option<Place> {
        self.by_page.find(page.table_hash(), |place| self.pages[place.index()] == page).copied()
    }

    /// Fills `found` with the places that hold any of `pages`, lowest place first.
    pub fn find_all(&self, pages: PageRange, found: &mut Vec<Place>) {
        found.clear();
        if pages.len() < self.len() {
            found.extend(pages.iter().filter_map(|page| self.find(page)));
        } else if self.len() > 0 {
            found.extend(self.by_page.iter().filter(|&&place| pages.contains(self.page(place))));
        }
        found.sort_unstable();
    }

    /// The page in a place that is in use.
    #[inline]
    pub fn page(&self, place: Place) -> Lpn {
        self.pages[place.index()]
    }

    /// The place that has been free the longest.
    #[inline]
    pub fn vacancy(&self) -> Option<Place> {
        self.free.oldest().map(Place)
    }

    #[inline]
    pub fn oldest(&self) -> Option<Place> {
        self.order.oldest().map(Place)
    }

    pub fn newer(&self, place: Place) -> Option<Place> {
        self.links.newer(place.0).map(Place)
    }

    /// Puts a page that is not here in a free place, as the newest.
    #[inline]
    pub fn insert(&mut self, place: Place, page: Lpn) {
        self.pages[place.index()] = page;
        self.by_page.insert_unique(page.table_hash(), place, |place| {
            self.pages[place.index()].table_hash()
        });
        self.links.remove(&mut self.free, place.0);
        self.links.push_newest(&mut self.order, place.0);
    }

    #[inline]
    pub fn remove(&mut self, place: Place) {
        if let Ok(entry) =
            self.by_page.find_entry(self.page(place).table_hash(), |&held| held == place)
        {
            entry.remove();
        }
        self.leave_order(place);
        self.links.push_newest(&mut self.free, place.0);
    }

    #[inline]
    pub fn refresh(&mut self, place: Place) {
        self.leave_order(place);
        self.links.push_newest(&mut self.order, place.0);
    }

    /// Keeps a place from being the oldest until it is refreshed.
    pub fn pin(&mut self, place: Place) {
        self.leave_order(place);
        self.pinned.insert(place.index());
    }

    #[inline]
    fn leave_order(&mut self, place: Place) {
        if self.pinned.contains(place.index()) {
            self.pinned.remove(place.index());
        } else {
            self.links.remove(&mut self.order, place.0);
        }
    }

    /// For a list of addresses: takes `page` off it, and says whether it was there.
    #[inline]
    pub fn forget(&mut self, page: Lpn) -> bool {
        self.find(page).map(|place| self.remove(place)).is_some()
    }

    /// For a list of addresses: adds one that is not on it, and keeps the newest `most`.
    pub fn remember(&mut self, page: Lpn, most: u32) {
        while let Some(oldest) = self.oldest().filter(|_| self.len() >= most) {
            self.remove(oldest);
        }
        if let Some(place) = self.vacancy() {
            self.insert(place, page);
        }
    }
}
