//! The order in which entries leave. A new [`Policy`] gets its arm in [`victims`], its name in
//! `Options::try_set`, and an indexed query in `catalogue/tables.rs`.

use std::time::Duration;

use crate::settings::Policy;
use crate::store::catalogue::{Entry, Writer};
use crate::{Result, Time};

/// Under `cost`, the entries used last are spared while there are others: someone may be paging
/// through them. They are those of this span, up to a count and up to a share of the limit.
const RECENT_SPAN: Duration = Duration::from_secs(600);
const RECENT_COUNT: u32 = 500;
const RECENT_SHARE: f64 = 0.1;

/// Up to `count` entries, of which the first should leave first.
pub fn victims(writer: &Writer, policy: Policy, count: u32) -> Result<Vec<Entry>> {
    let catalogue = writer.catalogue;
    match policy {
        Policy::Cost => catalogue.lowest_ranked(start_of_recent(writer)?, count),
        Policy::Lru => catalogue.least_recent(writer.now, count),
    }
}

fn start_of_recent(writer: &Writer) -> Result<Time> {
    let (mut start, mut count) = (writer.now, 0);
    let mut room = writer.setup.settings.limit() as f64 * RECENT_SHARE;
    writer.catalogue.most_recent(|used, bytes| {
        let is_recent = used >= writer.now - RECENT_SPAN;
        if is_recent {
            (start, count, room) = (used.min(start), count + 1, room - bytes as f64);
        }
        is_recent && count < RECENT_COUNT && room > 0.0
    })?;
    Ok(start)
}
