//! The limit on computations that run at once, across all processes.
//!
//! Each holds one of `maxqueries` slots, which are locked files in `work/`. Those who find none free
//! leave a file that is named for the time, and get slots in that order.

use std::time::Duration;

use super::MARGIN;
use super::locked_file::{Attempt, LockedFile, break_lock, end_orphan, time_limit};
use crate::fs::{Dir, touch};
use crate::stat::Stat;
use crate::task::Wait;
use crate::{Result, Time, unique};

const WAITER: &str = "ticket-";
/// A waiter touches its file all the time. One that has died or was stopped is passed over.
const WAITER_LIFE: Duration = Duration::from_secs(1);

/// The right to compute, given back on drop.
#[derive(Default)]
pub struct QuerySlot(Option<LockedFile>);

impl QuerySlot {
    /// If this process dies, whoever gets the slot next ends `cqp`.
    pub fn evaluate_in(&self, cqp: Option<u32>) {
        self.evaluate_within(cqp, None);
    }

    /// The same, and after the time `limit` the slot is free even if this process is suspended.
    pub(crate) fn evaluate_within(&self, cqp: Option<u32>, limit: Option<Duration>) {
        self.0.iter().for_each(|file| file.name_worker(cqp, limit));
    }

    /// Takes the slot `name` if it is free, or its holder's time is up.
    fn attempt(work: &Dir, name: &str) -> Result<Option<Self>> {
        let mut attempt = LockedFile::attempt(work.try_clone()?, name)?;
        if let Attempt::Held(_, file, holder) = &attempt
            && let Some(limit) = time_limit(file, holder)
            && Time::now().since(holder.modified) >= limit.saturating_add(MARGIN)
        {
            end_orphan(file, holder);
            break_lock(work, name, holder)?;
            attempt = LockedFile::attempt(work.try_clone()?, name)?;
        }
        Ok(match attempt {
            Attempt::Won(file) => Some(Self(Some(file))),
            Attempt::Held(..) => None,
        })
    }
}

/// `None` if no slot came free in time.
pub async fn queue(work: &Dir, slots: u32, timeout: Duration) -> Result<Option<QuerySlot>> {
    let name = format!("{WAITER}{:020}-{:016x}", Time::now().0, unique());
    let (wait, mut waiter) = (Wait::start(Duration::from_millis(20)), None);
    loop {
        let is_ahead = |other: &String| {
            let is_live = |stat: Stat| Time::now().since(stat.modified) < WAITER_LIFE;
            other.starts_with(WAITER) && *other < name && work.stat_of(other).is_some_and(is_live)
        };
        if !work.names()?.iter().any(is_ahead) {
            for number in 0..slots {
                if let Some(slot) = QuerySlot::attempt(work, &format!("place-{number}"))? {
                    return Ok(Some(slot));
                }
            }
        }
        if wait.elapsed() >= timeout {
            return Ok(None);
        }
        match &waiter {
            Some(Attempt::Won(waiter)) => touch(waiter.file(), Time::now()),
            _ => waiter = Some(LockedFile::attempt(work.try_clone()?, &name)?),
        }
        wait.nap().await;
    }
}
