//! The frames that were looked at lately, unpacked.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use tagwire_core::Frame;

use super::Store;

/// Several screens' worth, with the frames around the selected one.
const MAX_FRAMES: usize = 2048;

#[derive(Default)]
pub(crate) struct Cache {
    wanted: RefCell<HashMap<u64, Rc<Frame>>>,
    /// The block that was opened last, whose other frames are likely to be wanted next.
    block: RefCell<Vec<Rc<Frame>>>,
}

impl Cache {
    pub(crate) fn get(&self, store: &Store, n: u64) -> Option<Rc<Frame>> {
        let packed = store.block_of(n)?;
        let (mut wanted, mut block) = (self.wanted.borrow_mut(), self.block.borrow_mut());
        if let Some(frame) = wanted.get(&n) {
            return Some(Rc::clone(frame));
        }
        let place = (n - packed.numbers.start) as usize;
        if block.get(place).is_none_or(|frame| frame.n != n) {
            *block = packed.frames().into_iter().map(Rc::new).collect();
        }
        if wanted.len() >= MAX_FRAMES {
            wanted.clear();
        }
        let frame = block.get(place)?;
        wanted.insert(n, Rc::clone(frame));
        Some(Rc::clone(frame))
    }
}
