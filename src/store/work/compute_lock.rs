//! Of many processes that want one entry, one computes it and the others wait.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::MARGIN;
use super::locked_file::{Attempt, LockedFile, break_lock, worker};
use crate::fs::{Dir, lock, touch};
use crate::stat::Stat;
use crate::task::Wait;
use crate::{Result, Time};

/// Deeper recursion computes without a lock, and so needs no more descriptors.
const MAX_LOCKS_PER_THREAD: usize = 32;
/// A waiter watches a holder's CQP for this long before it may take it for idle.
const WATCH_FOR: Duration = Duration::from_millis(200);

thread_local! {
    static HELD: RefCell<Vec<Stat>> = const { RefCell::new(Vec::new()) };
}

/// The right to compute one entry while others who want it wait.
/// It only saves work: whoever goes ahead without it still gets the right answer.
#[derive(Default)]
pub struct ComputeLock(Option<LockedFile>);

/// Who has the lock that a process waits for.
pub struct Holder {
    /// Since it began to evaluate, or else since it got the lock.
    pub busy_for: Duration,
    pub is_evaluating: bool,
}

impl ComputeLock {
    pub(super) async fn take(
        mut work: Dir,
        key: &str,
        timeout: Duration,
        limit: Duration,
        mut give_up: impl FnMut(Holder) -> bool,
    ) -> Result<Option<Self>> {
        let (name, wait) = (&file_name(key), Wait::start(Duration::from_millis(10)));
        // When this process began to wait, or last saw a holder's CQP at work.
        let (mut progress, mut has_seen_work, mut cpu_time) = (Instant::now(), false, None);
        while HELD.with_borrow(Vec::len) < MAX_LOCKS_PER_THREAD {
            let (file, holder);
            (work, file, holder) = match LockedFile::attempt(work, name)? {
                Attempt::Won(file) => return Ok(Some(Self::begin(file))),
                Attempt::Held(work, file, holder) => (work, file, holder),
            };
            let cqp = worker(&file, &holder).map(|(status, _)| status);
            let is_working = cqp.as_ref().is_some_and(|cqp| {
                let before = cpu_time.replace(cqp.cpu_time);
                before.is_some_and(|before| before != cqp.cpu_time) || cqp.is_working()
            });
            if is_working {
                (progress, has_seen_work) = (Instant::now(), true);
            }
            let is_ours = HELD.with_borrow(|held| held.iter().any(|s| s.is_same_file(&holder)));
            // A queue of holders that each store nothing must not add up without end.
            if is_ours || progress.elapsed() >= timeout.saturating_mul(2).max(WATCH_FOR * 2) {
                break;
            }
            let busy_for = Time::now().since(holder.modified);
            let is_evaluating = holder.size > 0;
            if is_working && busy_for >= limit
                || give_up(Holder {
                    busy_for,
                    is_evaluating,
                })
            {
                return Ok(None);
            }
            let timeout = match is_evaluating {
                true => timeout.min(limit.saturating_add(MARGIN)),
                false => timeout,
            };
            let must_be_idle_for = match (has_seen_work, cqp) {
                (true, _) => timeout.max(WATCH_FOR),
                (false, Some(_)) => WATCH_FOR,
                (false, None) => Duration::ZERO,
            };
            if busy_for >= timeout && progress.elapsed() >= must_be_idle_for {
                break_lock(&work, name, &holder)?;
            }
            wait.nap().await;
        }
        Ok(Some(Self::default()))
    }

    fn begin(file: LockedFile) -> Self {
        touch(file.file(), Time::now());
        HELD.with_borrow_mut(|held| held.push(file.stat()));
        Self(Some(file))
    }

    /// Tells the waiters that evaluation begins, and which process to watch.
    pub fn evaluate_in(&self, cqp: Option<u32>) {
        self.0.iter().for_each(|file| file.name_worker(cqp, None));
    }

    /// Whether its last holder died while evaluating, and so has left other files too.
    pub(super) fn was_abandoned(&self) -> bool {
        self.0.as_ref().is_some_and(|file| file.stat().size > 0)
    }

    /// Whether a waiter has taken this process for stuck, or the directory is gone.
    pub fn is_lost(&self) -> bool {
        self.0.as_ref().is_some_and(|file| !file.is_held())
    }
}

impl Drop for ComputeLock {
    fn drop(&mut self) {
        if let Some(file) = &self.0 {
            let _ = HELD.try_with(|held| held.borrow_mut().retain(|s| *s != file.stat()));
        }
    }
}

/// How long someone has been computing `key`.
pub fn held_for(work: &Dir, key: &str) -> Option<Duration> {
    let (file, stat) = work.read(&file_name(key)).ok()??;
    (!lock::try_shared(&file)).then(|| Time::now().since(stat.modified))
}

fn file_name(key: &str) -> String {
    format!("turn-{key}")
}
