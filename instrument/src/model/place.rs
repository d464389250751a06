//! Where in the program something happened, and on whose behalf.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A line of source. Files in the application's workspace are relative to its root.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Site {
    /// The file, such as `src/orders.rs`.
    pub file: Arc<str>,
    /// The line, counted from 1.
    pub line: u32,
}

impl Site {
    /// The site at `file:line`.
    pub fn new(file: impl Into<Arc<str>>, line: u32) -> Self {
        let file = file.into();
        Self { file, line }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// One call in a stack. Stacks list the innermost call first.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Frame {
    /// The function's path, without closure and hash suffixes.
    pub function: String,
    /// The file; empty when the build has no line tables.
    pub file: String,
    /// The line; 0 when the build has no line tables.
    pub line: u32,
    /// Whose code this is.
    pub role: FrameRole,
}

named_enum! {
    /// Whose code a [`Frame`] is.
    FrameRole {
        /// The application's own.
        Application = "application",
        /// The standard library, an executor, a pool or poolscope.
        Runtime = "runtime",
        /// Any other dependency.
        #[default]
        #[serde(other)]
        Library = "library",
    }
}

/// Names a stack in [`Snapshot::stacks`](super::Snapshot::stacks), for the life of one process.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct StackId(pub(crate) u32);

/// Who holds or waits: a Tokio task, else a thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Owner {
    /// Tokio's id of the task.
    Task(u64),
    /// A number that poolscope gives each thread.
    Thread(u64),
}

impl Default for Owner {
    fn default() -> Self {
        Self::Thread(0)
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Task(id) => write!(f, "task {id}"),
            Self::Thread(id) => write!(f, "thread {id}"),
        }
    }
}

/// The `tracing` span that was current at a checkout.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Span {
    /// The span's name.
    pub name: String,
    /// Its target, usually the module.
    pub target: String,
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.target, self.name)
    }
}

/// The last time that a holder reached through its guard.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LastUse {
    /// The line, unless it lies in a library.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Site>,
    /// How long ago.
    pub ago_ms: u64,
}

/// A distributed trace's ids. In JSON and `Display`: `<32 hex digits>-<16 hex digits>`.
///
/// Checkouts get them from the function given to [`set_trace_source`](crate::set_trace_source).
///
/// ```
/// # use poolscope_instrument as poolscope;
/// use poolscope::model::TraceContext;
///
/// let trace = TraceContext::new(0xabc_u128.to_be_bytes(), 0xde_u64.to_be_bytes());
/// assert_eq!(trace.to_string(), "00000000000000000000000000000abc-00000000000000de");
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TraceContext {
    /// The W3C trace id.
    pub trace_id: [u8; 16],
    /// The W3C id of the span.
    pub span_id: [u8; 8],
}

impl TraceContext {
    /// The context with these ids.
    pub const fn new(trace_id: [u8; 16], span_id: [u8; 8]) -> Self {
        Self { trace_id, span_id }
    }
}

impl fmt::Display for TraceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let trace = u128::from_be_bytes(self.trace_id);
        write!(f, "{trace:032x}-{:016x}", u64::from_be_bytes(self.span_id))
    }
}

impl Serialize for TraceContext {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for TraceContext {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ids = String::deserialize(deserializer)?.split_once('-').and_then(|(trace, span)| {
            u128::from_str_radix(trace, 16).ok().zip(u64::from_str_radix(span, 16).ok())
        });
        let (trace, span) = ids.ok_or_else(|| de::Error::custom("expected two ids in hex"))?;
        Ok(Self::new(trace.to_be_bytes(), span.to_be_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trace_comes_back_from_json_and_other_text_is_refused() {
        let trace = TraceContext::new([0x0a; 16], [0xf0; 8]);
        let json = serde_json::to_string(&trace).unwrap();
        assert_eq!(serde_json::from_str::<TraceContext>(&json).unwrap(), trace);
        assert!(serde_json::from_str::<TraceContext>(r#""0a0a""#).is_err());
    }
}
