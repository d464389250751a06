//! Every metric, under its OpenTelemetry name.

/// The attribute that names the pool.
pub(crate) const POOL_ATTRIBUTE: &str = "db.client.connection.pool.name";

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Metric {
    pub(crate) name: &'static str,
    pub(crate) instrument: Instrument,
    /// In UCUM, as OpenTelemetry has it.
    pub(crate) unit: &'static str,
    /// The attribute that splits it further than by pool.
    pub(crate) attribute: Option<&'static str>,
    pub(crate) description: &'static str,
}

impl Metric {
    pub(crate) fn is_in_seconds(&self) -> bool {
        self.unit == "s"
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Instrument {
    Counter,
    /// A level that can be summed across pools.
    UpDownCounter,
    /// A level that cannot.
    Gauge,
    Histogram,
}

macro_rules! catalog {
    ($($id:ident: $instrument:ident $name:literal in $unit:literal $(by $attribute:literal)?,
        $description:literal;)+) => {
        $(pub(super) static $id: Metric = Metric {
            name: $name,
            instrument: Instrument::$instrument,
            unit: $unit,
            attribute: [$(Some($attribute),)? None][0],
            description: $description,
        };)+

        pub(crate) static METRICS: &[&Metric] = &[$(&$id),+];
    };
}

catalog! {
    COUNT: UpDownCounter "db.client.connection.count" in "{connection}"
        by "db.client.connection.state",
        "Open connections, idle or used.";
    IDLE_MAX: UpDownCounter "db.client.connection.idle.max" in "{connection}",
        "The most connections that the pool keeps idle.";
    IDLE_MIN: UpDownCounter "db.client.connection.idle.min" in "{connection}",
        "The size that the pool refills to.";
    MAX: UpDownCounter "db.client.connection.max" in "{connection}",
        "The most connections that the pool may open.";
    PENDING: UpDownCounter "db.client.connection.pending_requests" in "{request}",
        "Callers waiting for a connection.";
    TIMEOUTS: Counter "db.client.connection.timeouts" in "{timeout}",
        "Acquires that ran out of time.";
    CREATE_TIME: Histogram "db.client.connection.create_time" in "s",
        "Time to open a connection.";
    WAIT_TIME: Histogram "db.client.connection.wait_time" in "s",
        "Time from asking for a connection to getting it.";
    USE_TIME: Histogram "db.client.connection.use_time" in "s",
        "Time from checkout to return.";

    SIZE: UpDownCounter "poolscope.pool.size" in "{slot}",
        "All the pool's slots.";
    SLOTS: UpDownCounter "poolscope.pool.slots" in "{slot}" by "poolscope.phase",
        "Slots by phase. They sum to the pool's size.";
    OLDEST_HOLD: Gauge "poolscope.pool.oldest_hold" in "s",
        "Age of the oldest checkout that is not long-lived on purpose.";
    OVERDUE: UpDownCounter "poolscope.pool.overdue_holders" in "{holder}",
        "Holders past their threshold.";
    WAIT_STREAK: Gauge "poolscope.pool.wait_streak" in "s",
        "How long the pool has had waiters without a break.";
    LONG_WAIT_STREAKS: Counter "poolscope.pool.long_wait_streaks" in "{streak}",
        "Wait streaks that passed the waiting threshold.";
    CANCELLED: Counter "poolscope.pool.cancelled_requests" in "{request}",
        "Acquires that their callers dropped while waiting.";
    PROBLEM: UpDownCounter "poolscope.pool.problem" in "{pool}" by "poolscope.kind",
        "Pools whose present problem, or its cause, is of this kind.";
    AGE: Gauge "poolscope.pool.age" in "s",
        "Time since the pool's counters started at zero.";
    OPENED: Counter "poolscope.connection.opened" in "{connection}",
        "Connections opened.";
    CLOSED: Counter "poolscope.connection.closed" in "{connection}" by "poolscope.reason",
        "Connections closed, by reason.";
    CONNECT_FAILURES: Counter "poolscope.connection.failures" in "{attempt}",
        "Attempts to connect that failed.";
    FINDINGS: Counter "poolscope.findings" in "{finding}" by "poolscope.kind",
        "Occurrences of warnings and critical findings, by kind.";
    SITE_HOLDERS: UpDownCounter "poolscope.site.holders" in "{holder}" by "poolscope.site",
        "Connections held now, by the line that checked them out.";
    SITE_SLOT_TIME: Counter "poolscope.site.slot_time" in "s" by "poolscope.site",
        "Hold times summed by line, the unfinished ones too.";
    SITE_DATABASE_TIME: Counter "poolscope.site.database_time" in "s" by "poolscope.site",
        "The part of each line's slot time that went on statements, where those are seen.";
    DROPPED: Counter "poolscope.dropped" in "{record}" by "poolscope.record",
        "Records that poolscope left out to keep its memory bounded, or that a collector did not take.";
}
