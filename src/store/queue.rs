//! The limit on computations that run at once, across all processes.
//!
//! Each holds one of `maxqueries` places, which are claims in `work/`. Those who find none free
//! take a ticket, named for the time, and get places in that order.

use std::time::{Duration, Instant};

use super::work::{Attempt, Claim};
use super::{Dir, Store, touch};
use crate::task::Wait;
use crate::{Result, Time, unique};

const TICKET: &str = "ticket-";
/// A waiter touches its ticket all the time. One that has died or was stopped is passed over.
const TICKET_LIFE: Duration = Duration::from_secs(1);

/// The right to compute, given back on drop.
#[derive(Default)]
pub struct Place(Option<Claim>);

impl Place {
    /// If this process dies, whoever gets the place next ends `cqp`.
    pub fn evaluate_in(&self, cqp: Option<u32>) {
        self.0.iter().for_each(|claim| claim.name_worker(cqp));
    }
}

impl Store {
    /// `None` if no place came free within `locktimeout` of when the caller began to wait.
    /// Where places can't be kept, as in a read-only directory, there is no limit.
    pub async fn place(&self, began: Instant) -> Option<Place> {
        let Some(places) = self.settings.max_queries else {
            return Some(Place::default());
        };
        let place = match self.make_dirs().and_then(|dirs| self.work(&dirs)) {
            Ok(work) => {
                queue(
                    &work,
                    places,
                    self.settings.lock_timeout.saturating_sub(began.elapsed()),
                )
                .await
            }
            Err(error) => Err(error),
        };
        place.unwrap_or_else(|_| Some(Place::default()))
    }
}

async fn queue(work: &Dir, places: u32, timeout: Duration) -> Result<Option<Place>> {
    let name = format!("{TICKET}{:020}-{:016x}", Time::now().0, unique());
    let (wait, mut ticket) = (Wait::start(Duration::from_millis(20)), None);
    loop {
        let is_ahead = |other: &String| {
            let is_live = || {
                work.stat_of(other)
                    .is_some_and(|stat| Time::now().since(stat.modified) < TICKET_LIFE)
            };
            other.starts_with(TICKET) && *other < name && is_live()
        };
        if !work.names()?.iter().any(is_ahead) {
            for number in 0..places {
                if let Attempt::Won(claim) =
                    Claim::attempt(work.try_clone()?, &format!("place-{number}"))?
                {
                    return Ok(Some(Place(Some(claim))));
                }
            }
        }
        if wait.elapsed() >= timeout {
            return Ok(None);
        }
        match &ticket {
            Some(Attempt::Won(ticket)) => touch(ticket.file(), Time::now()),
            _ => ticket = Some(Claim::attempt(work.try_clone()?, &name)?),
        }
        wait.nap().await;
    }
}
