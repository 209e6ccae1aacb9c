//! Of many processes that want one entry, one computes it and the others wait.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock};

use super::work::{Attempt, Claim, WORK, worker};
use super::{Dir, Dirs, Store, lock, touch};
use crate::stat::Stat;
use crate::task::Wait;
use crate::{Result, Time};

/// Deeper recursion computes without a turn, and so needs no more descriptors.
const MAX_TURNS_PER_THREAD: usize = 32;
/// A waiter watches a holder's CQP for this long before it may take it for idle.
const WATCH_FOR: Duration = Duration::from_millis(200);

thread_local! {
    static TURNS_HELD: RefCell<Vec<Stat>> = const { RefCell::new(Vec::new()) };
}

/// The right to compute one entry while others who want it wait.
/// It only saves work: whoever goes ahead without it still gets the right answer.
#[derive(Default)]
pub struct Turn(Option<Claim>);

/// Who has the turn that a process waits for.
pub struct Holder {
    /// Since it began to evaluate, or else since it got the turn.
    pub busy_for: Duration,
    pub is_evaluating: bool,
}

impl Store {
    /// Waits for the turn to compute `key`, or takes it from a holder that has been idle for
    /// `locktimeout`. `give_up` can end the wait with `None`.
    /// Where no turn can be had, as in a read-only directory, the caller goes ahead without.
    pub async fn turn_unless(
        &self,
        key: &str,
        give_up: impl FnMut(Holder) -> bool,
    ) -> Option<Turn> {
        let turn = match self.make_dirs().and_then(|dirs| self.work(&dirs)) {
            Ok(work) => {
                Turn::take(work, &turn_name(key), self.settings.lock_timeout, give_up).await
            }
            Err(error) => Err(error),
        };
        turn.unwrap_or_else(|_| Some(Turn::default()))
    }

    /// The same, for a caller that goes by the holder's time alone.
    pub async fn turn(&self, key: &str, mut give_up: impl FnMut(Duration) -> bool) -> Option<Turn> {
        self.turn_unless(key, |holder| give_up(holder.busy_for))
            .await
    }

    /// How long someone has been computing `key`.
    pub fn turn_held_for(&self, dirs: &Dirs, key: &str) -> Option<Duration> {
        let (file, stat) = dirs.root.child(WORK).ok()??.read(&turn_name(key)).ok()??;
        (!lock::try_shared(&file)).then(|| Time::now().since(stat.modified))
    }
}

impl Turn {
    async fn take(
        mut work: Dir,
        name: &str,
        timeout: Duration,
        mut give_up: impl FnMut(Holder) -> bool,
    ) -> Result<Option<Self>> {
        let wait = Wait::start(Duration::from_millis(10));
        // When this process began to wait, or last saw a holder's CQP at work.
        let (mut progress, mut has_seen_work, mut cpu_time) = (Instant::now(), false, None);
        while TURNS_HELD.with_borrow(Vec::len) < MAX_TURNS_PER_THREAD {
            let (file, holder);
            (work, file, holder) = match Claim::attempt(work, name)? {
                Attempt::Won(claim) => return Ok(Some(Self::begin(claim))),
                Attempt::Held(work, file, holder) => (work, file, holder),
            };
            let cqp = worker(&file, &holder).map(|(status, _)| status);
            if let Some(cqp) = &cqp
                && (cpu_time
                    .replace(cqp.cpu_time)
                    .is_some_and(|before| before != cqp.cpu_time)
                    || cqp.is_working())
            {
                (progress, has_seen_work) = (Instant::now(), true);
            }
            let is_ours =
                TURNS_HELD.with_borrow(|held| held.iter().any(|s| s.is_same_file(&holder)));
            // A queue of holders that each store nothing must not add up without end.
            if is_ours || progress.elapsed() >= timeout.saturating_mul(2).max(WATCH_FOR * 2) {
                break;
            }
            let busy_for = Time::now().since(holder.modified);
            if give_up(Holder {
                busy_for,
                is_evaluating: holder.size > 0,
            }) {
                return Ok(None);
            }
            let must_be_idle_for = match (has_seen_work, cqp) {
                (true, _) => timeout.max(WATCH_FOR),
                (false, Some(_)) => WATCH_FOR,
                (false, None) => Duration::ZERO,
            };
            if busy_for >= timeout && progress.elapsed() >= must_be_idle_for {
                depose(&work, name, &holder)?;
            }
            wait.nap().await;
        }
        Ok(Some(Self::default()))
    }

    fn begin(claim: Claim) -> Self {
        touch(claim.file(), Time::now());
        TURNS_HELD.with_borrow_mut(|held| held.push(claim.stat()));
        Self(Some(claim))
    }

    /// Tells the waiters that evaluation begins, and which process to watch.
    pub fn evaluate_in(&self, cqp: Option<u32>) {
        self.0.iter().for_each(|claim| claim.name_worker(cqp));
    }

    /// Whether a waiter has taken this process for stuck, or the directory is gone.
    pub fn is_lost(&self) -> bool {
        self.0.as_ref().is_some_and(|claim| !claim.is_held())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(claim) = &self.0 {
            let _ = TURNS_HELD.try_with(|held| held.borrow_mut().retain(|s| *s != claim.stat()));
        }
    }
}

/// The stuck holder keeps its lock, on a file that nobody looks at any more. The directory's own
/// lock keeps a second waiter from removing the file of the holder's successor.
fn depose(work: &Dir, name: &str, holder: &Stat) -> Result<()> {
    if flock(work, FlockOperation::NonBlockingLockExclusive) == Err(rustix::io::Errno::WOULDBLOCK) {
        return Ok(());
    }
    let is_there = work
        .stat_of(name)
        .is_some_and(|now| now.fingerprint() == holder.fingerprint());
    let removed = if is_there { work.remove(name) } else { Ok(()) };
    let _ = flock(work, FlockOperation::Unlock);
    removed
}

fn turn_name(key: &str) -> String {
    format!("turn-{key}")
}
