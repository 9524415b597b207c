//! Draws and remembers the stand-ins.

use std::collections::{BTreeSet, HashMap, HashSet};

use fastrand::Rng;
use tagwire_core::text::hex;
use tagwire_spec::iso11784;
use tagwire_spec::wiegand::Word;

/// The bits of an ISO 11784 code that make its ID, and those of its national number.
const CODE_ID: u64 = (1 << 48) - 1;
const NATIONAL_ID: u64 = (1 << 38) - 1;
/// A shorter ID would be found all over other data.
const FEWEST_BYTES: usize = 4;
/// A short ID has few stand-ins to choose from, so drawing ends after this many tries.
const MOST_DRAWS: usize = 100_000;

pub(super) struct Table {
    rng: Rng,
    /// Each ID as it is printed.
    texts: HashMap<String, String>,
    taken: HashSet<String>,
    /// Each ID in every order in which its bytes may travel.
    bytes: HashMap<Vec<u8>, Vec<u8>>,
    lengths: BTreeSet<usize>,
    /// The ID bits of each ISO 11784 code.
    codes: HashMap<u64, u64>,
}

impl Table {
    pub(super) fn new(seed: u64) -> Table {
        Table {
            rng: Rng::with_seed(seed),
            texts: HashMap::new(),
            taken: HashSet::new(),
            bytes: HashMap::new(),
            lengths: BTreeSet::new(),
            codes: HashMap::new(),
        }
    }

    /// Makes the later draws depend on `number` too.
    pub(super) fn stir(&mut self, number: u64) {
        self.rng = Rng::with_seed(self.rng.u64(..) ^ number);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    pub(super) fn text(&self, id: &str) -> Option<&str> {
        self.texts.get(id).map(String::as_str)
    }

    /// The stand-in of the longest ID that `data` starts with.
    pub(super) fn bytes_at(&self, data: &[u8]) -> Option<&[u8]> {
        let mut starts = self.lengths.iter().rev().filter_map(|len| data.get(..*len));
        starts.find_map(|id| self.bytes.get(id)).map(Vec::as_slice)
    }

    /// `code` with the stand-in of its ID, and its own flags.
    pub(super) fn code(&self, code: u64) -> Option<u64> {
        Some(code & !CODE_ID | self.codes.get(&(code & CODE_ID))?)
    }

    pub(super) fn has_codes(&self) -> bool {
        !self.codes.is_empty()
    }

    /// Draws until `draw` gives a stand-in that is new, and remembers its text.
    fn draw<T>(&mut self, id: &str, mut draw: impl FnMut(&mut Rng) -> (T, String, bool)) -> T {
        let mut tries = 0..MOST_DRAWS;
        loop {
            let (stand_in, text, is_fit) = draw(&mut self.rng);
            let is_new = text != id && !self.taken.contains(&text);
            if is_fit && is_new || tries.next().is_none() {
                self.taken.insert(text.clone());
                self.texts.insert(id.to_owned(), text);
                return stand_in;
            }
        }
    }

    pub(super) fn add_bytes(&mut self, id: &[u8]) {
        let text = hex(id);
        // All zeros or ones are what a fault reads as, and no tag's.
        let is_blank = [0, 0xFF].iter().any(|it| id.iter().all(|byte| byte == it));
        if is_blank || self.texts.contains_key(&text) {
            return;
        }
        // A host that swaps a serial's bytes must still be seen to do that.
        if let Some(stand_in) = self.bytes.get(id) {
            self.texts.insert(text, hex(stand_in));
            return;
        }
        let stand_in = self.draw(&text, |rng| {
            let bytes = Vec::from_iter(id.iter().map(|_| rng.u8(..)));
            let text = hex(&bytes);
            (bytes, text, true)
        });
        if id.len() >= FEWEST_BYTES {
            for (id, stand_in) in orders(id).into_iter().zip(orders(&stand_in)) {
                self.lengths.insert(id.len());
                self.bytes.entry(id).or_insert(stand_in);
            }
        }
    }

    /// Adds a Wiegand word of `count` bits, whose stand-in has the same verdict on its parity.
    pub(super) fn add_word(&mut self, id: &str, count: usize) {
        let Some(bits) = bits_of(id, count).filter(|_| !self.texts.contains_key(id)) else {
            return self.add_text(id);
        };
        let check = Word::new(&bits).check();
        self.draw(id, |rng| {
            let bits = Vec::from_iter(bits.iter().map(|_| rng.u8(..2)));
            let word = Word::new(&bits);
            ((), word.hex(), word.check() == check)
        });
    }

    /// Adds an ID that is printed in digits. An animal keeps its country.
    pub(super) fn add_text(&mut self, id: &str) {
        if self.texts.contains_key(id) {
            return;
        }
        if let Some(code) = iso11784::from_id(id) {
            let stand_in = self.draw(id, |rng| {
                let code = code & !NATIONAL_ID | rng.u64(..=NATIONAL_ID);
                (code, iso11784::id(code), true)
            });
            self.codes.insert(code & CODE_ID, stand_in & CODE_ID);
            return;
        }
        let radix = match id.bytes().all(|it| it.is_ascii_digit()) {
            true => 10,
            false => 16,
        };
        self.draw(id, |rng| {
            let digit = |_| rng.digit(radix).to_ascii_uppercase();
            ((), id.chars().map(digit).collect(), true)
        });
    }
}

/// The last `count` bits of some hex digits, if those are as few as hold them.
pub(super) fn bits_of(digits: &str, count: usize) -> Option<Vec<u8>> {
    let nibbles: Vec<u32> = digits
        .chars()
        .map(|it| it.to_digit(16))
        .collect::<Option<_>>()?;
    let bits = nibbles
        .iter()
        .flat_map(|it| [3, 2, 1, 0].map(|bit| (it >> bit & 1) as u8));
    (nibbles.len() == count.div_ceil(4)).then(|| bits.skip(4 * nibbles.len() - count).collect())
}

/// As it is, with its bytes or bits reversed, inverted as a check, and a byte in each register of two.
fn orders(id: &[u8]) -> Vec<Vec<u8>> {
    let each = |change: fn(u8) -> u8| Vec::from_iter(id.iter().copied().map(change));
    let both = |bytes: Vec<u8>| [bytes.iter().rev().copied().collect(), bytes];
    let all = [each(|it| it), each(|it| !it), each(u8::reverse_bits)];
    let mut orders = Vec::from_iter(all.into_iter().flat_map(both));
    // The plain order comes first, so that it stands where an ID reads the same both ways.
    orders.swap(0, 1);
    orders.push(id.iter().flat_map(|byte| [0, *byte]).collect());
    orders
}
