//! How waiters, jobs and runtimes are named.

use std::num::NonZeroU64;

/// A caller's place. It is valid until the caller collects its outcome or withdraws.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct WaiterId(pub(super) u32);

/// A connect, a health check or a clean-up. It owns one slot until it is ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct JobId(pub(super) u32);

/// No two live runtimes have the same.
pub(crate) type RuntimeId = NonZeroU64;
