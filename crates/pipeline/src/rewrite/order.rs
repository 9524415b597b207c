//! Puts the pieces of frames back in the order of the records that they came from.

use std::collections::VecDeque;

use tagwire_core::{Chunk, Record};

/// How many records are held back: more than the dissector lets pass while a frame is unfinished.
const HELD_RECORDS: usize = 20 * 1024;
/// How many bytes are held back at most, however long the chunks are.
const HELD_BYTES: usize = 4 << 20;
/// A chunk is not joined past this, which both file formats can hold.
const MAX_CHUNK: usize = 64 * 1024;

pub(super) struct Order {
    /// Sorted by place; those of one place stay as they came.
    held: VecDeque<(u64, Record)>,
    held_bytes: usize,
    rejoins_chunks: bool,
}

impl Order {
    pub(super) fn new(rejoins_chunks: bool) -> Order {
        Order {
            held: VecDeque::new(),
            held_bytes: 0,
            rejoins_chunks,
        }
    }

    pub(super) fn insert(&mut self, place: u64, record: Record) {
        self.held_bytes += record.payload_len();
        let index = match self.held.back() {
            Some((last, _)) if *last > place => self.held.partition_point(|(it, _)| *it <= place),
            _ => self.held.len(),
        };
        if self.rejoins_chunks
            && let Record::Chunk(chunk) = &record
            && let Some((same, Record::Chunk(start))) = self.held.get_mut(index.wrapping_sub(1))
            && *same == place
            && continues(start, chunk)
        {
            let offset = start.bytes.len();
            for blank in chunk.blanks.ranges() {
                start.blanks.mark(offset + blank.start..offset + blank.end);
            }
            return start.bytes.extend_from_slice(&chunk.bytes);
        }
        self.held.insert(index, (place, record));
    }

    /// Appends the records that nothing can come before any more.
    pub(super) fn release(&mut self, out: &mut Vec<Record>) {
        while (self.held.len() > HELD_RECORDS || self.held_bytes > HELD_BYTES)
            && let Some((_, record)) = self.held.pop_front()
        {
            self.held_bytes -= record.payload_len();
            out.push(record);
        }
    }

    pub(super) fn finish(&mut self, out: &mut Vec<Record>) {
        out.extend(self.held.drain(..).map(|(_, record)| record));
    }
}

fn continues(start: &Chunk, next: &Chunk) -> bool {
    (start.time, start.direction, start.source) == (next.time, next.direction, next.source)
        && start.bytes.len() + next.bytes.len() <= MAX_CHUNK
}
