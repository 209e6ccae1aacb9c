//! The positions from which a match can reach the pivot.

use std::ops::Range;

use crate::cqp::syntax::Distance;

/// In ascending order, and each position once. A pivot comes with the earliest position at which
/// its match may start: that of its region, or 0.
pub fn starts(pivots: &[(u64, u64)], distance: Distance) -> Vec<Range<u64>> {
    let window = |&(earliest, pivot): &(u64, u64)| {
        earliest.max(pivot.saturating_sub(distance.max))..(pivot + 1).saturating_sub(distance.min)
    };
    let mut windows: Vec<_> = pivots.iter().map(window).collect();
    windows.retain(|window| !window.is_empty());
    windows.sort_by_key(|window| window.start);
    windows.dedup_by(|next, joined| {
        let touches = next.start <= joined.end;
        if touches {
            joined.end = joined.end.max(next.end);
        }
        touches
    });
    windows
}
