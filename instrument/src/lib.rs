//! The ledger, watchdog and findings behind every poolscope pool.

pub mod model;
