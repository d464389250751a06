//! The dashboard's tabs.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    Overview,
    Holders,
    Waiters,
    Sites,
    Findings,
    Timeline,
    Latency,
    Endpoints,
}

impl View {
    pub(super) const ALL: [(Self, &str); 8] = [
        (Self::Overview, "Overview"),
        (Self::Holders, "Holders"),
        (Self::Waiters, "Waiters"),
        (Self::Sites, "Sites"),
        (Self::Findings, "Findings"),
        (Self::Timeline, "Timeline"),
        (Self::Latency, "Latency"),
        (Self::Endpoints, "Endpoints"),
    ];

    /// Whether it always shows one pool. The others show all until one is chosen.
    pub(super) fn shows_one_pool(self) -> bool {
        matches!(self, Self::Overview | Self::Timeline | Self::Latency)
    }
}
