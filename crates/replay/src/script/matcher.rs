//! Which statements may come next.
//!
//! A poll may be a repeat's next round or the exchange after it, and only a later frame tells which.
//! So the matcher follows every reading of the conversation at once, best first, as a Pike VM does
//! for a regular expression. It reads no clock.

use std::time::Duration;

use tagwire_core::{Frame, Sender};
use tagwire_host::risk;
use tagwire_spec::Risk;

use super::variables::Variables;
use super::{Exchange, Fault, Order, Script, Statement};

/// Only an `any order` of many equal exchanges has more readings, and then any of them will do.
const MAX_STATES: usize = 64;

/// How far a conversation has come, without the rest of an exchange that is under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    block: usize,
    /// The rounds that are over. Those beyond a repeat's number are not counted.
    rounds: u32,
    /// How many exchanges of this round have begun.
    begun: usize,
    /// In any order, a bit for each of those.
    done: u64,
}

/// One reading of the conversation so far.
#[derive(Clone, Default, PartialEq)]
struct State {
    place: Place,
    /// What is left of the exchange that is under way.
    rest: Exchange,
    variables: Variables,
}

/// A statement that may come next.
#[derive(Clone)]
pub(crate) struct Move<'a> {
    pub(crate) statement: &'a Statement,
    /// Its place among the script's statements.
    pub(crate) index: usize,
    /// True if it begins an exchange.
    pub(crate) is_first: bool,
    /// True if it stands in `anytime`.
    pub(crate) is_anytime: bool,
    /// True if its exchange goes on with the next statement.
    pub(crate) has_more: bool,
    next: State,
}

impl Move<'_> {
    pub(crate) fn variables(&self) -> &Variables {
        &self.next.variables
    }
}

/// What may come next, best first.
#[derive(Default)]
pub(crate) struct Moves<'a> {
    pub(crate) all: Vec<Move<'a>>,
    /// If the script may end here, how many of the moves are better than that.
    pub(crate) end: Option<usize>,
}

#[derive(Clone)]
pub(crate) struct Matcher<'a> {
    script: &'a Script,
    /// The side that tagwire plays.
    side: Sender,
    /// It is never empty.
    states: Vec<State>,
    /// Each block's order for this side.
    orders: std::rc::Rc<[Order]>,
}

impl<'a> Matcher<'a> {
    pub(crate) fn new(script: &'a Script, side: Sender) -> Matcher<'a> {
        let writes = |index| risk(&script.worst_case(index)) > Risk::Read;
        // Whatever the reader says, a write is sent as often as the script has it.
        let orders = script.blocks.iter().map(|block| match block.order {
            Order::About(rounds) if side == Sender::Host && block.statements().any(writes) => {
                Order::Exactly(rounds)
            }
            order => order,
        });
        Matcher {
            script,
            side,
            states: vec![State::default()],
            orders: orders.collect(),
        }
    }

    /// Where the best reading has come to.
    pub(crate) fn place(&self) -> Place {
        self.states[0].place
    }

    /// True if the best reading is between two exchanges of a repeat that has had all its rounds.
    pub(crate) fn is_past_its_rounds(&self) -> bool {
        let place = self.place();
        self.states[0].rest.is_empty()
            && self.orders.get(place.block) == Some(&Order::About(place.rounds))
    }

    /// How long one round of the present block usually takes.
    pub(crate) fn round_time(&self) -> Duration {
        let blocks = self.states.iter().map(|it| it.place.block).min();
        let block = blocks.and_then(|it| self.script.blocks.get(it));
        let statements = block.into_iter().flat_map(|it| it.statements());
        statements
            .filter_map(|it| self.script.statements[it].after)
            .sum()
    }

    pub(crate) fn moves(&self) -> Moves<'a> {
        let (mut moves, mut anytime) = (Moves::default(), Vec::new());
        for state in &self.states {
            let mut state = state.clone();
            // A reader that is not tagwire may or may not drop a frame.
            while let Some(index) = state.rest.next() {
                moves.all.push(self.to(index, false, state.clone()));
                let is_dropped = self.script.statements[index].fault == Some(Fault::Drop);
                if !is_dropped || self.side != Sender::Host {
                    state.rest = index..index + 1;
                    break;
                }
            }
            let is_between = state.rest.is_empty();
            if is_between {
                self.add_first_moves(&state, &mut moves);
            }
            for exchange in &self.script.anytime {
                let is_report = self.script.statements[exchange.start].from == Sender::Reader;
                if is_between {
                    anytime.push(self.begin(exchange, state.place, &state));
                } else if is_report && self.side == Sender::Host {
                    // A reader's own frames do not wait for a reply to be over.
                    let unchanged = self
                        .states
                        .iter()
                        .find(|it| it.rest.contains(&state.rest.start));
                    anytime.extend(unchanged.map(|it| self.to(exchange.start, true, it.clone())));
                }
            }
        }
        moves.all.append(&mut anytime);
        moves
    }

    fn to(&self, index: usize, is_first: bool, mut next: State) -> Move<'a> {
        let has_more = next.rest.start == index + 1 && !next.rest.is_empty();
        if next.rest.is_empty() {
            next.rest = 0..0;
        }
        Move {
            statement: &self.script.statements[index],
            index,
            is_first,
            is_anytime: self.script.anytime.iter().any(|it| it.contains(&index)),
            has_more,
            next,
        }
    }

    fn begin(&self, exchange: &Exchange, place: Place, state: &State) -> Move<'a> {
        let next = State {
            place,
            rest: exchange.start + 1..exchange.end,
            variables: state.variables.clone(),
        };
        self.to(exchange.start, true, next)
    }

    /// Adds the moves that begin an exchange.
    fn add_first_moves(&self, state: &State, moves: &mut Moves<'a>) {
        let place = state.place;
        let (leaves_first, may_leave) = match self.orders.get(place.block) {
            Some(&Order::About(rounds)) => (place.rounds >= rounds, place.rounds > 0),
            _ => (false, false),
        };
        let leave = |moves: &mut Moves<'a>| {
            let (first, had_end) = (moves.all.len(), moves.end.is_some());
            self.add_block_moves(self.after_block(place), state, moves);
            // The other side may break off a round, but tagwire finishes its own.
            if place.begun > 0 {
                let mut added = moves.all.split_off(first);
                added.retain(|it| it.statement.from != self.side);
                moves.all.append(&mut added);
                moves.end.take_if(|_| !had_end && self.side == Sender::Host);
            }
        };
        if leaves_first {
            leave(moves);
        }
        self.add_block_moves(place, state, moves);
        if may_leave && !leaves_first {
            leave(moves);
        }
    }

    fn after_block(&self, place: Place) -> Place {
        Place {
            block: place.block + 1,
            ..Place::default()
        }
    }

    /// Adds the exchanges that the block at `place` may go on with, or the script's end.
    fn add_block_moves(&self, place: Place, state: &State, moves: &mut Moves<'a>) {
        let Some(block) = self.script.blocks.get(place.block) else {
            moves.end.get_or_insert(moves.all.len());
            return;
        };
        let (order, begun) = (self.orders[place.block], place.begun + 1);
        let next = |done| match order {
            _ if begun < block.exchanges.len() => Place {
                begun,
                done,
                ..place
            },
            Order::About(most) | Order::Exactly(most)
                if order == Order::About(most) || place.rounds + 1 < most =>
            {
                let rounds = place.rounds.saturating_add(1).min(most);
                Place {
                    rounds,
                    begun: 0,
                    ..place
                }
            }
            _ => self.after_block(place),
        };
        if order != Order::Any {
            return moves
                .all
                .push(self.begin(&block.exchanges[place.begun], next(0), state));
        }
        for (bit, exchange) in block.exchanges.iter().enumerate() {
            if place.done >> bit & 1 == 0 {
                moves
                    .all
                    .push(self.begin(exchange, next(place.done | 1 << bit), state));
            }
        }
    }

    /// Goes on with the moves that the other side's frame has matched, if there are any.
    pub(crate) fn received<'b>(
        &mut self,
        matched: impl IntoIterator<Item = (&'b Move<'b>, &'b Frame)>,
    ) {
        let mut states = Vec::new();
        for (taken, frame) in matched {
            let mut state = taken.next.clone();
            state.variables.keep(taken.statement, frame);
            if states.len() < MAX_STATES && !states.contains(&state) {
                states.push(state);
            }
        }
        if !states.is_empty() {
            self.states = states;
        }
    }

    /// Goes on with `chosen`, which tagwire has sent as `frame`, and with those of `moves` that
    /// would have sent the same.
    pub(crate) fn sent(&mut self, moves: &Moves, chosen: &Move, frame: &Frame) {
        let is_alike = |it: &&Move| {
            it.statement.sends_the_same(chosen.statement)
                && it.is_anytime == chosen.is_anytime
                && (!it.statement.recalls() || it.variables() == chosen.variables())
        };
        let alike = [chosen]
            .into_iter()
            .chain(moves.all.iter().filter(is_alike));
        self.received(alike.map(|it| (it, frame)));
    }

    /// Goes on as if the next statement that cannot be left out had come, and gives its move.
    pub(crate) fn skip(&mut self) -> Option<Move<'a>> {
        let moves = self.moves();
        let needed = moves
            .all
            .into_iter()
            .filter(|it| !it.is_anytime || !it.is_first);
        let skipped = needed.rev().max_by_key(|it| it.next.place.block);
        let skipped = skipped.filter(|_| moves.end.is_none())?;
        self.states = vec![skipped.next.clone()];
        Some(skipped)
    }
}
