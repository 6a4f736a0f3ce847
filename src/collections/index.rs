//! Finds which of a fixed number of places holds a page or a block, by its number.
//!
//! A general hash map cannot be asked to prefetch, allocates as it grows, and now and then stops to
//! rehash all that it holds. With a large buffer that costs more than the rest of a request does.

use std::marker::PhantomData;

use super::huge_array::HugeArray;
use crate::units::{CACHE_LINE, Lbn, Lpn};

/// This many neighbouring keys have their chains' heads side by side, for long requests' sake.
const NEIGHBOURS: u32 = (CACHE_LINE / size_of::<Link>()) as u32;

/// A place plus one, or 0 for none.
type Link = u32;

pub(crate) trait Number: Copy {
    fn new(number: u32) -> Self;
    fn get(self) -> u32;
}

macro_rules! numbers {
    ($($name:ident),+) => {$(
        impl Number for $name {
            fn new(number: u32) -> Self {
                Self(number)
            }
            fn get(self) -> u32 {
                self.0
            }
        }
    )+};
}
numbers!(Lpn, Lbn);

/// Either the index chooses places, in [`Self::add`] and [`Self::remove`], or its owner does, in
/// [`Self::link`] and [`Self::unlink`].
pub(crate) struct Index<K> {
    heads: HugeArray<Link>,
    /// How many of `heads` are in use: a power of two.
    chains: usize,
    /// The chains double when there are this many keys for every two of them.
    load: usize,
    /// Each place's key, and the next place in its chain or among the free ones.
    entries: HugeArray<[u32; 2]>,
    /// The place freed last, which is still in the processor's cache.
    free: Link,
    len: u32,
    peak: u32,
    key: PhantomData<K>,
}

impl<K: Number> Index<K> {
    /// An index that never rehashes, and in which most chains are empty.
    pub fn new(places: u32) -> Self {
        let index = Self::growing(places, 1);
        Self { chains: index.heads.len(), ..index }
    }

    /// An index that touches memory only as it fills, with up to `load` keys for two chains.
    pub fn growing(places: u32, load: usize) -> Self {
        Self {
            heads: HugeArray::zeroed((2 * places as usize).div_ceil(load).next_power_of_two()),
            chains: 1,
            load,
            entries: HugeArray::zeroed(places as usize),
            free: 0,
            len: 0,
            peak: 0,
            key: PhantomData,
        }
    }

    #[inline]
    pub fn places(&self) -> u32 {
        self.entries.len() as u32
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    /// The memory touched so far.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.heads[..self.chains]) + size_of_val(&self.entries[..self.peak as usize])
    }

    #[inline(always)]
    pub fn find(&self, key: K) -> Option<u32> {
        let mut link = self.heads[self.chain_of(key)];
        loop {
            let place = link.checked_sub(1)?;
            let [held, next] = self.entries[place as usize];
            if held == key.get() {
                return Some(place);
            }
            link = next;
        }
    }

    /// The key that was put in `place` last.
    #[inline]
    pub fn key(&self, place: u32) -> K {
        K::new(self.entries[place as usize][0])
    }

    /// Gives a new key the place freed last, or else the lowest never used. There must be one.
    #[inline(always)]
    pub fn add(&mut self, key: K) -> u32 {
        let place = self.free.checked_sub(1).unwrap_or(self.peak);
        if place < self.peak {
            self.free = self.entries[place as usize][1];
        } else {
            if 2 * self.peak as usize >= self.load * self.chains {
                self.double_chains();
            }
            self.peak += 1;
        }
        self.link(place, key);
        place
    }

    #[inline]
    pub fn remove(&mut self, place: u32) {
        self.unlink(place);
        self.entries[place as usize][1] = std::mem::replace(&mut self.free, place + 1);
    }

    /// Puts a new key in a free place.
    #[inline]
    pub fn link(&mut self, place: u32, key: K) {
        let chain = self.chain_of(key);
        let next = std::mem::replace(&mut self.heads[chain], place + 1);
        self.entries[place as usize] = [key.get(), next];
        self.len += 1;
    }

    #[inline]
    pub fn unlink(&mut self, place: u32) {
        let [key, after] = self.entries[place as usize];
        let chain = self.chain_of(K::new(key));
        let mut link = &mut self.heads[chain];
        while *link != place + 1 {
            let Some(before) = link.checked_sub(1) else { return };
            link = &mut self.entries[before as usize][1];
        }
        *link = after;
        self.len -= 1;
    }

    /// Starts fetching what a search for `key` reads first.
    #[inline]
    pub fn warm_key(&self, key: K) {
        self.heads.warm(self.chain_of(key));
    }

    /// Starts fetching the key in `place`.
    #[inline]
    pub fn warm_place(&self, place: u32) {
        self.entries.warm(place as usize);
    }

    /// Called only when no place below the peak is free.
    #[cold]
    fn double_chains(&mut self) {
        self.heads[..self.chains].fill(0);
        self.chains *= 2;
        self.len = 0;
        for place in 0..self.peak {
            self.link(place, self.key(place));
        }
    }

    #[inline]
    fn chain_of(&self, key: K) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let key = key.get();
        let mixed = u64::from(key / NEIGHBOURS).wrapping_mul(ODD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
        (mixed ^ mixed >> 32 ^ u64::from(key % NEIGHBOURS)) as usize & (self.chains - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_search_of_every_place() {
        let mut random = fastrand::Rng::with_seed(1);
        for places in [1, 2, 7, 64] {
            for mut index in [Index::new(places), Index::growing(places, 4)] {
                let mut held = vec![None; places as usize];
                for _ in 0..20_000 {
                    let (place, key) = (random.u32(..places), Lpn(random.u32(..4 * places)));
                    if let Some(old) = held[place as usize].take() {
                        assert_eq!(index.key(place), old);
                        index.remove(place);
                    }
                    let found = held.iter().position(|&held| held == Some(key));
                    assert_eq!(index.find(key), found.map(|place| place as u32));
                    if found.is_none() {
                        assert_eq!(held[index.add(key) as usize].replace(key), None);
                    }
                }
            }
        }
        assert_eq!(Index::new(0).find(Lpn(0)), None);
    }

    #[test]
    fn no_stride_makes_long_chains() {
        const PLACES: u32 = 4096;
        for stride in (0..20).map(|power| 1 << power).chain([3, 17, 1000, 65_537]) {
            let index = Index::new(PLACES);
            let mut lengths = vec![0; index.chains];
            (0..PLACES).for_each(|n| lengths[index.chain_of(Lpn(n * stride))] += 1);
            assert!(lengths.iter().all(|&length| length <= 8), "stride {stride}");
        }
    }
}
