//! Findings and snapshots: the data that leaves the process.
//!
//! Every type here has a stable JSON form. Later versions may add fields and variants: a reader
//! skips a field that it does not know, and takes such a variant for a catch-all like
//! [`Kind::Unknown`]. [`Severity`] and [`Owner`] get no variants within one [`FORMAT_VERSION`].
//!
//! A line of a report file is a [`Finding`], and `poolscope snapshot --json` is a [`Snapshot`].
//! Most structs are built from their `Default`, by assigning to fields.

/// Declares an enum whose variants have one name in JSON, labels and text.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$meta])* #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            /// Every variant.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name used in JSON and in labels.
            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

mod counts;
mod doing;
mod finding;
mod histogram;
mod kind;
mod place;
pub(crate) mod policy;
mod server;
mod sites;
mod snapshot;

pub use counts::{Counts, Phase};
pub use doing::{Parked, Statement, Unparked};
pub use finding::{Evidence, Finding, HolderGroup, Related, Status};
pub use histogram::{Bucket, Histogram};
pub use kind::{Kind, Severity, UnknownKind};
pub use place::{Frame, FrameRole, LastUse, Owner, Site, Span, StackId, TraceContext};
pub use server::{ServerActivity, ServerView};
pub use sites::{AwaitStats, EntryStats, SiteStats, StatementStats};
pub use snapshot::{
    CloseReason, Dropped, Holder, PastHold, PoolSnapshot, Process, Sample, Snapshot, Throughput,
    Totals, Transit, Verdict, Waiter,
};

/// The `version` field of findings and snapshots.
pub const FORMAT_VERSION: u32 = 1;
