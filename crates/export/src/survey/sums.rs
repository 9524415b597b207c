//! Sums over tags, and the rows of two recordings in pairs.

use std::collections::{BTreeMap, HashMap};

use tagwire_doctor::Tag;

use super::Summary;

/// The sum of some rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    pub(super) tags: u64,
    pub(super) visits: u64,
    pub(super) reads: u64,
    /// The reads and the misses of the rows whose read rate is known.
    rated: [u64; 2],
}

impl Sum {
    fn add(&mut self, tag: &Tag) {
        self.tags += 1;
        self.visits += tag.visits;
        self.reads += tag.reads;
        if tag.known_read_rate().is_some() {
            self.rated = [self.rated[0] + tag.reads, self.rated[1] + tag.misses];
        }
    }

    pub(super) fn read_rate(&self) -> Option<f64> {
        let [reads, misses] = self.rated;
        (reads > 0).then(|| reads as f64 / (reads + misses) as f64)
    }
}

pub(super) fn by_node(tags: &[Tag]) -> BTreeMap<Option<u8>, Sum> {
    let mut nodes = BTreeMap::<_, Sum>::new();
    for tag in tags {
        nodes.entry(tag.node).or_default().add(tag);
    }
    nodes
}

/// One tag at one node, or all tags at it, in two recordings.
pub(super) struct Pair<'a> {
    pub(super) mark: Option<&'a str>,
    pub(super) id: Option<&'a str>,
    pub(super) node: Option<u8>,
    /// Before and after.
    pub(super) sums: [Sum; 2],
}

impl Pair<'_> {
    /// How much the read rate rose, from -1 to 1.
    pub(super) fn change(&self) -> Option<f64> {
        Some(self.sums[1].read_rate()? - self.sums[0].read_rate()?)
    }
}

/// The sums of each node, and then each tag at each node. If both recordings have marks, the
/// parts whose marks have the same text are set side by side.
pub(super) fn compare<'a>(before: &'a Summary, after: &'a Summary) -> Vec<Pair<'a>> {
    let is_split = !before.parts.is_empty() && !after.parts.is_empty();
    let (mut pairs, mut places) = (Vec::new(), HashMap::new());
    for (side, summary) in [before, after].into_iter().enumerate() {
        let parts = summary.parts.iter().filter(|_| is_split);
        let parts = parts.map(|part| (part.mark.as_deref(), &part.tags));
        for (mark, tags) in parts.chain((!is_split).then_some((None, &summary.tags))) {
            for (tag, id) in tags
                .iter()
                .flat_map(|tag| [(tag, None), (tag, Some(&tag.id[..]))])
            {
                let place = *places.entry((mark, id, tag.node)).or_insert_with(|| {
                    let (node, sums) = (tag.node, Default::default());
                    pairs.push(Pair {
                        mark,
                        id,
                        node,
                        sums,
                    });
                    pairs.len() - 1
                });
                pairs[place].sums[side].add(tag);
            }
        }
    }
    let mut marks: Vec<Option<&str>> = Vec::new();
    for pair in &pairs {
        marks.extend((!marks.contains(&pair.mark)).then_some(pair.mark));
    }
    pairs.sort_by_key(|it| {
        (
            it.id.is_some(),
            marks.iter().position(|mark| *mark == it.mark),
            it.node,
        )
    });
    pairs
}
