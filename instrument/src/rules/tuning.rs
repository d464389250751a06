//! Every factor that the rules judge by, apart from the thresholds that users set.

use std::time::Duration;

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

// When a slot counts as stalled, and not as turning over.

/// A shorter hold may be ordinary work, where nothing shows how long its line's holds usually are.
pub(super) const LONG_HOLD: Duration = ms(1_000);
/// A shorter hold or return may only have met a busy machine, however brief the usual one is.
pub(super) const NOTICEABLE_HOLD: Duration = ms(250);
/// A hold of this many times its line's usual one is no longer the same work.
pub(super) const TIMES_THE_USUAL: u32 = 4;
/// A connect or a check is given half of the wait, and at least this.
pub(super) const SHORTEST_STUCK: Duration = ms(100);
/// A shorter silence of a runtime, or neglect of a free connection, is ordinary scheduling.
pub(super) const NOTICEABLE_SILENCE: Duration = ms(500);
/// A waiter that is polled at last takes its connection within this, just before it sees its deadline.
pub(super) const JUST_TAKEN: Duration = ms(50);
/// A deadlock that rests on guards which may have moved must last this many times its threshold.
pub(super) const WEAK_DEADLOCK: u32 = 3;
/// Fewer new connections may have failed their check by chance, as during a restart of the server.
pub(super) const FAILED_CHECKS: u64 = 3;
/// With nobody waiting, older failures say nothing about now.
pub(super) const STILL_FAILING: Duration = ms(10_000);

// Statements.

/// A statement explains a hold once it has taken half of that, or this long.
pub(super) const MUCH_OF_A_HOLD: Duration = ms(1_000);
/// A shorter statement will be over before the server can be asked.
pub(super) const WORTH_ASKING: Duration = ms(50);
/// An answer that has been on its way for this long is not coming.
pub(super) const MUTE_AFTER: Duration = ms(400);
/// The server is asked this long before a threshold, so that the finding has its answer.
pub(super) const ASK_AHEAD: Duration = ms(300);
/// How far our clock and the server's may differ on the age of one statement.
pub(super) const CLOCK_SLACK: Duration = ms(100);
/// A NAT forgets only a link that was idle for longer, and most abandoned statements end sooner.
pub(super) const RECENTLY_USED: Duration = ms(30_000);

// Demand.

/// Spare capacity in a suggested size, since a pool at full use has an ever longer queue.
pub(super) const HEADROOM: f64 = 1.25;
/// A line, a statement or a place that has this share of the slot time stands for all of it.
pub(super) const MOST: f64 = 0.75;
/// A burst comes this many times as fast as callers are served, and as they have come since.
pub(super) const BURST_RATE: f64 = 2.5;
/// Demand that has explained the waits for this long was no burst, even if it stops.
pub(super) const STEADY_AFTER: Duration = ms(2_500);
/// Statements that take this many times their usual under load are limited by the server.
pub(super) const SLOWED_BY_LOAD: u32 = 3;
/// Fewer holds say too little of what is usual.
pub(super) const ENOUGH_HOLDS: u64 = 10;
/// What is left of a sample's weight after each round.
pub(super) const DECAY: f64 = 0.9;

// Time.

/// Callers that run out of time together are polled one after another, within about this long.
pub(super) const TOGETHER: Duration = ms(500);
/// Hardly any pool is given a shorter timeout, but a paused clock skips one of any length.
pub(super) const AT_ONCE: Duration = ms(25);
/// A pool is called dry once callers have queued for this long.
pub(super) const DRY_AFTER: Duration = ms(500);
/// And for this long after one has given up.
pub(super) const STILL_DRY: Duration = ms(2_000);
/// With no waiter in sight, a full pool is in trouble once every hold is this many times the usual.
pub(super) const FAR_BEYOND_USUAL: u32 = 20;
/// How long the loss of a runtime goes on explaining timeouts.
pub(super) const RUNTIME_GONE_MEMORY: Duration = ms(60_000);
/// At exit, a younger hold of a thread or task that is still running is ordinary work.
pub(super) const SURELY_NOT_UNDER_WAY: Duration = ms(10_000);

// Pools from one line.

pub(super) const TOO_MANY_POOLS: usize = 12;
/// Of the process's descriptors. From the first share symbols are read, while a file can still be opened.
pub(super) const DESCRIPTORS_WATCHED: f64 = 0.4;
pub(super) const DESCRIPTORS_SHORT: f64 = 0.7;
/// A connection takes up to this many descriptors, as SQLite's does with its journal.
pub(super) const DESCRIPTORS_EACH: usize = 4;
