//! The tags in one reader's field, and what every reader does with them.

use tagwire_spec::Family;

use crate::environment::Environment;
use crate::format::{FaultKind, TagPlan, Window};
use crate::tag::{Tag, TagId};

/// Why a tag was not read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    NoTag,
    Refused,
    NoEnergy,
}

#[derive(Clone, Debug)]
pub(crate) struct Antenna {
    tags: Vec<Tag>,
    /// When each of them is in the field, and the reader at which it is, if that is another.
    windows: Vec<(Window, Option<u8>)>,
    on: bool,
    /// The faults that affect the current command.
    active_faults: Vec<FaultKind>,
}

/// How many pages lie from `page` to the end of its block of four.
pub(crate) fn rest_of_block(page: usize) -> usize {
    4 - page % 4
}

impl Antenna {
    pub(crate) fn new<'a>(plans: impl Iterator<Item = &'a TagPlan>) -> Antenna {
        let (tags, windows) = plans
            .map(|plan| (plan.tag(), (plan.window(), None)))
            .unzip();
        Antenna {
            tags,
            windows,
            on: true,
            active_faults: Vec::new(),
        }
    }

    /// Adds copies of the tags at another reader, which only a cross-read reaches.
    pub(crate) fn add_neighbour<'a>(&mut self, node: u8, plans: impl Iterator<Item = &'a TagPlan>) {
        for plan in plans {
            self.tags.push(plan.tag());
            self.windows.push((plan.window(), Some(node)));
        }
    }

    /// Makes page 0 of each HITAG tag read as some readers send its serial number: lowest byte
    /// first. Hosts read that page to see the number again (Vegas manual 3.4.5).
    pub(crate) fn with_serials_reversed(mut self) -> Antenna {
        for tag in &mut self.tags {
            if tag.is_of(Family::HITAG1) || tag.is_of(Family::HITAG2) {
                tag.pages[0].reverse();
            }
        }
        self
    }

    /// Settles which tags and which faults the next command meets.
    pub(crate) fn update(&mut self, env: &mut Environment, node: u8) {
        use FaultKind::*;
        let Environment { now, faults, .. } = env;
        self.active_faults = vec![
            AntennaOverload,
            FalseCollisions,
            WrongKey,
            LowEnergy,
            EepromFailure,
            Deaf,
        ];
        self.active_faults
            .retain(|kind| faults.occurs(*kind, *now, node));
        let powered = self.on && !self.has_fault(AntennaOverload);
        let is_deaf = self.has_fault(Deaf);
        for (tag, (window, neighbour)) in self.tags.iter_mut().zip(&self.windows) {
            let visit = window.visit(*now).filter(|_| powered);
            if std::mem::replace(&mut tag.visit, visit) != visit {
                tag.lose_power();
            }
            tag.reachable = visit.is_some()
                && !is_deaf
                && !tag.is_disabled()
                && !faults.is_missed(tag.id, *now, node)
                && neighbour.is_none_or(|other| faults.reaches_neighbour(other, *now, node));
        }
    }

    pub(crate) fn has_fault(&self, kind: FaultKind) -> bool {
        self.active_faults.contains(&kind)
    }

    /// Switches the field off for a moment.
    pub(crate) fn reset(&mut self) {
        self.tags.iter_mut().for_each(Tag::lose_power);
    }

    pub(crate) fn switch(&mut self, on: bool) {
        if std::mem::replace(&mut self.on, on) != on {
            self.reset();
        }
    }

    pub(crate) fn is_on(&self) -> bool {
        self.on
    }

    /// Lets the tags with these IDs answer again.
    pub(crate) fn wake(&mut self, ids: &[TagId]) {
        let tags = self.tags.iter_mut().filter(|tag| ids.contains(&tag.id));
        tags.for_each(|tag| tag.halted = false);
    }

    pub(crate) fn deselect(&mut self) {
        self.tags.iter_mut().for_each(Tag::deselect);
    }

    /// The tags that would answer now.
    pub(crate) fn responding(&mut self) -> impl Iterator<Item = &mut Tag> {
        self.tags
            .iter_mut()
            .filter(|tag| tag.reachable && !tag.halted)
    }

    pub(crate) fn find(&mut self, fits: impl Fn(&Tag) -> bool) -> Result<&mut Tag, Failure> {
        self.responding()
            .find(|tag| fits(tag))
            .ok_or(Failure::NoTag)
    }

    /// Selects the first tag that fits, and no other.
    pub(crate) fn select(&mut self, fits: impl Fn(&Tag) -> bool) -> Result<&mut Tag, Failure> {
        self.deselect();
        let tag = self.find(fits)?;
        tag.selected = true;
        Ok(tag)
    }

    /// The tag that a command for `family` reaches. Only HITAG tags must be selected first.
    pub(crate) fn addressed(&mut self, family: Family) -> Result<&mut Tag, Failure> {
        let must_select = matches!(family, Family::HITAG1 | Family::HITAG2);
        self.find(|tag| tag.is_of(family) && (tag.selected || !must_select))
    }

    pub(crate) fn halt(&mut self, family: Family) -> Result<(), Failure> {
        self.addressed(family).map(Tag::halt)
    }

    pub(crate) fn read(
        &mut self,
        family: Family,
        first: usize,
        count: usize,
    ) -> Result<Vec<u8>, Failure> {
        let tag = self.addressed(family)?;
        tag.read_pages(first, count).ok_or(Failure::Refused)
    }

    /// Reads a HITAG 2 page with every bit inverted.
    pub(crate) fn read_inverted(&mut self, page: usize) -> Result<Vec<u8>, Failure> {
        let data = self.read(Family::HITAG2, page, 1)?;
        Ok(data.iter().map(|byte| !byte).collect())
    }

    pub(crate) fn write(
        &mut self,
        family: Family,
        first: usize,
        data: &[u8],
    ) -> Result<(), Failure> {
        let has_low_energy = self.has_fault(FaultKind::LowEnergy);
        let tag = self.addressed(family)?;
        if has_low_energy {
            return Err(Failure::NoEnergy);
        }
        tag.write_pages(first, data)
            .then_some(())
            .ok_or(Failure::Refused)
    }
}
