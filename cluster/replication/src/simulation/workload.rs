//! The clients. They record all that they do and see, for the checkers of `enumd chaos`.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use enumd_chaos::history::{
    Action, Card, Number, Overlap, OverlapResult, Query, Read, Response, Route, Write, WriteOutcome,
};
use enumd_config::{Entity, EntityKind};
use enumd_numbers::{Change, Record, Sorter, Target};

use super::machine::Machine;
use super::world::{World, between, chance, one_of, pause_ms, spawn};
use crate::environment::simulator::EPOCH_MS;
use crate::format::{Finish, Format, Operation, Proposal, ProposalResult};
use crate::state::State;

/// Few, so that the clients meet on them.
const PORTED: Range<Number> = 12_025_550_100..12_025_550_106;
const LOADED: Range<Number> = 12_025_550_200..12_025_550_204;
/// This plus a unique count is a number that no other client uses.
pub(super) const FRESH: Number = 13_030_000_000;

pub(super) fn change(number: Number, route: u64) -> Change {
    let entity = Some(Entity { kind: EntityKind::Rn, id: route.to_string().parse().unwrap() });
    Change { target: target(number), record: Some(Record { entity, label_set: None }) }
}

fn target(number: Number) -> Target {
    Target::Number(number.to_string().parse().unwrap())
}

pub(super) fn route_in(state: &State, number: Number) -> Route {
    state.main().numbers.get(target(number))?.entity?.id.to_string().parse().ok()
}

pub(super) fn start_clients(world: &Rc<World>) {
    let every = |pause: Range<u64>, client: fn(Rc<World>, Card) -> Client| {
        let world = world.clone();
        spawn(async move {
            loop {
                pause_ms(pause.clone()).await;
                let running = world.running();
                if !running.is_empty() && !world.are_writers_held.get() {
                    world.open_writes.update(|open| open + 1);
                    client(world.clone(), one_of(&running).card).await;
                    world.open_writes.update(|open| open - 1);
                }
            }
        });
    };
    for _ in 0..4 {
        every(1..1200, |world, card| Box::pin(async move { world.port_some(card).await }));
    }
    every(1..600, |world, card| Box::pin(async move { world.read(card).await }));
    every(1..3000, |world, card| Box::pin(async move { _ = world.schedule(card).await }));
    every(1..12_000, |world, card| Box::pin(async move { _ = world.load(card).await }));
    let world = world.clone();
    spawn(async move {
        loop {
            pause_ms(1..200).await;
            let numbers = if chance(0.8) { PORTED } else { LOADED };
            world.query_all(between(numbers));
        }
    });
}

type Client = futures_util::future::LocalBoxFuture<'static, ()>;

impl World {
    /// `None` if the outcome is unknown. The proposal's id is also its author.
    pub(super) async fn commit(
        &self,
        card: Card,
        id: u64,
        operation: Operation,
    ) -> Option<ProposalResult> {
        let written = self.machine(card).call(async move |replica| {
            replica.writes.write(Proposal::new(id.into(), id.to_string(), operation)).await
        });
        written.await?.ok()
    }

    /// Gives `numbers` a route that no other write has, which is also the proposal's id. Returns it
    /// if the write is acknowledged.
    pub(super) async fn port(&self, card: Card, numbers: Vec<Number>) -> Route {
        let route = self.unique();
        let changes = numbers.iter().map(|number| change(*number, route)).collect();
        let start = self.now();
        let outcome = match self.commit(card, route, Operation::Port { changes, feed: None }).await
        {
            Some(Ok(receipt)) => WriteOutcome::Done(Some(receipt.level)),
            Some(Err(refusal)) => WriteOutcome::Rejected(refusal.to_string()),
            None => WriteOutcome::Unknown(None),
        };
        let write = Write { card, numbers, route: Some(route), outcome };
        let acknowledged = write.route.filter(|_| write.is_done());
        self.add(|history| &mut history.writes, start, write);
        acknowledged
    }

    pub(super) async fn port_some(&self, card: Card) {
        let first = between(PORTED);
        self.port(card, (first..PORTED.end).take(between(1..=3)).collect()).await;
    }

    async fn read_route(&self, card: Card, number: Number) -> Option<Route> {
        let state = self.machine(card).call(async |replica| replica.writes.read().await).await?;
        Some(route_in(&*state.ok()?, number))
    }

    async fn read(&self, card: Card) {
        let number = between(PORTED);
        let start = self.now();
        if let Some(route) = self.read_route(card, number).await {
            self.add(|history| &mut history.reads, start, Read { card, number, route });
        }
    }

    /// Asks a card as a switch would, and returns the route if it gives one.
    fn query(&self, machine: &Machine, number: Number) -> Route {
        if machine.running()?.process.is_paused() {
            return None;
        }
        let response = match machine.served() {
            Some(state) if state.level() < machine.level_before_power_cut.get() => return None,
            Some(state) => Response::Answer(route_in(&state, number)),
            None => Response::ServFail,
        };
        let route = if let Response::Answer(route) = response { route } else { None };
        let query = Query { card: Some(machine.card), number, response };
        self.add(|history| &mut history.queries, self.now(), query);
        route
    }

    /// Returns whether any card gives a route.
    fn query_all(&self, number: Number) -> bool {
        let answers = self.cards().into_iter().map(|card| self.query(self.machine(card), number));
        answers.flatten().count() > 0
    }

    /// Schedules a change, watches for it, and then ports its number again.
    async fn schedule(&self, card: Card) -> Option<()> {
        self.machine(card).served().filter(|state| state.format() >= Format::V2)?;
        let route = self.unique();
        let number = FRESH + route;
        let start = self.now();
        let due_ms = start / 1000 + between(1..1500);
        let operation =
            Operation::Schedule { at_ms: EPOCH_MS + due_ms, changes: vec![change(number, route)] };
        let is_acknowledged = matches!(self.commit(card, route, operation).await, Some(Ok(_)));
        let outcome = WriteOutcome::Scheduled { due: due_ms * 1000, is_acknowledged };
        let write = Write { card, numbers: vec![number], route: Some(route), outcome };
        self.add(|history| &mut history.writes, start, write);
        if self.within(Duration::from_secs(3), || self.query_all(number)).await {
            self.port(card, vec![number]).await;
        }
        Some(())
    }

    /// Loads a file, and ports one of its numbers while the load is open. So large a part of the
    /// database also has the cards take snapshots and trim their logs.
    async fn load(&self, card: Card) -> Option<()> {
        let load = self.unique();
        let begin = Operation::BeginLoad { description: "file".into() };
        self.commit(card, load, begin).await?.ok()?;
        let route = self.unique();
        let contested = FRESH + route;
        let mut sorter = Sorter::new(&std::env::temp_dir());
        for number in LOADED.chain([contested]) {
            sorter.push(change(number, route)).unwrap();
        }
        let chunk = sorter.finish().unwrap().next()?.unwrap();
        let load = load.into();
        self.commit(card, self.unique(), Operation::Chunk { load, sequence: 0, chunk })
            .await?
            .ok()?;
        let port = Operation::Port { changes: vec![change(contested, 1)], feed: None };
        self.commit(card, self.unique(), port).await?.ok()?;
        let finish =
            Finish { load, chunks: 1, replace: false, force: false, dry_run: false, feed: None };
        let start = self.now();
        let outcome = match self.commit(card, route, Operation::FinishLoad(finish)).await {
            Some(finished) => WriteOutcome::Done(Some(finished.ok()?.level)),
            None => WriteOutcome::Unknown(None),
        };
        let write = Write { card, numbers: LOADED.collect(), route: Some(route), outcome };
        self.add(|history| &mut history.writes, start, write);
        let found = self.read_route(card, contested).await?;
        let overlap = Overlap::PortDuringUpload;
        let result = OverlapResult { card, overlap, number: contested, expected: Some(1), found };
        self.add(|history| &mut history.overlaps, start, result);
        Some(())
    }

    /// Reads every number that was written back from every card.
    pub(super) fn audit(&self) {
        let history = self.history.borrow();
        let numbers = history.writes.iter().flat_map(|write| write.numbers.clone());
        let numbers = std::collections::BTreeSet::from_iter(numbers);
        drop(history);
        self.record(Action::Audit);
        for number in numbers {
            self.query_all(number);
        }
    }
}
