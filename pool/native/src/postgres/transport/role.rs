//! The kind of server that is wanted among several hosts: libpq's `target_session_attrs`.

use std::io;

use tokio_postgres::{Client, config::TargetSessionAttrs};

use super::link::one_row;
use crate::postgres::{
    error::{Reply, driver_error},
    wire::OURS,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::postgres) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
    PreferPrimary,
}

impl Role {
    pub(in crate::postgres) const WORDS: &[(&str, Self)] = &[
        ("any", Self::Any),
        ("read-write", Self::ReadWrite),
        ("read-only", Self::ReadOnly),
        ("primary", Self::Primary),
        ("standby", Self::Standby),
        ("prefer-standby", Self::PreferStandby),
        ("prefer-primary", Self::PreferPrimary),
    ];

    /// What to look for in each pass over the hosts.
    pub(super) fn passes(self) -> Vec<Self> {
        match self {
            Self::PreferStandby => vec![Self::Standby, Self::Any],
            Self::PreferPrimary => vec![Self::Primary, Self::Any],
            role => vec![role],
        }
    }

    pub(super) async fn check(self, client: &Client) -> Reply<()> {
        const STANDBY: &str = "pg_catalog.pg_is_in_recovery()";
        const READ_ONLY: &str = "pg_catalog.current_setting('transaction_read_only')::bool";
        let (question, wanted, otherwise) = match self {
            Self::ReadWrite => (READ_ONLY, false, "the database takes no writes"),
            Self::ReadOnly => (READ_ONLY, true, "the database is not read-only"),
            Self::Primary => (STANDBY, false, "the server is a standby"),
            Self::Standby => (STANDBY, true, "the server is not a standby"),
            Self::Any | Self::PreferStandby | Self::PreferPrimary => return Ok(()),
        };
        let answer = one_row(client, &format!("{OURS} SELECT {question}")).await?;
        if answer.try_get::<_, bool>(0)? == wanted {
            return Ok(());
        }
        Err(driver_error(io::Error::new(io::ErrorKind::PermissionDenied, otherwise)).await)
    }
}

impl From<TargetSessionAttrs> for Role {
    fn from(wanted: TargetSessionAttrs) -> Self {
        match wanted {
            TargetSessionAttrs::ReadWrite => Self::ReadWrite,
            TargetSessionAttrs::ReadOnly => Self::ReadOnly,
            _ => Self::Any,
        }
    }
}
