//! A line of the live stream as a snapshot.

use anyhow::{Context, bail};
use poolscope_instrument::model::{FORMAT_VERSION, Snapshot};

/// What can be read of a snapshot of any version.
#[derive(serde::Deserialize)]
pub(crate) struct Versioned {
    pub(crate) version: u32,
}

/// Reads one line of the live stream.
pub(crate) fn parse(line: &str) -> anyhow::Result<Snapshot> {
    // As bytes, like a recording, so that the large parser is compiled once.
    let parsed = serde_json::from_slice::<Snapshot>(line.as_bytes());
    let version = match &parsed {
        Ok(snapshot) => snapshot.version,
        Err(_) => {
            serde_json::from_slice(line.as_bytes()).map_or(0, |found: Versioned| found.version)
        }
    };
    if version > FORMAT_VERSION {
        bail!(
            "the application sends version {version} snapshots and this poolscope reads version \
             {FORMAT_VERSION}; upgrade poolscope-cli"
        );
    }
    parsed.context("the application sent something that is not a snapshot")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_snapshot_asks_for_an_upgrade_whatever_its_shape() {
        for line in [r#"{"version":2,"pools":[]}"#, r#"{"version":2,"pools":"moved"}"#] {
            assert!(parse(line).unwrap_err().to_string().contains("upgrade poolscope-cli"));
        }
    }
}
