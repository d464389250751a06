//! What PostgreSQL is asked, and how its answer is read.

use super::sessions::{self, Sessions, fields, listed};
use crate::{
    model::{ServerActivity, ServerView},
    text::sql::Dialect,
};

pub(super) const OWN_ID: &str = "select pg_catalog.pg_backend_pid()::text";

/// Linux gives no process a higher id. A pooler announces a random number instead of one.
pub(super) fn is_a_process(session: i64) -> bool {
    (1..=1 << 22).contains(&session)
}

pub(super) fn questions(ours: &[i64]) -> Vec<String> {
    let settings = "select set_config('statement_timeout', '2s', false) \
        || set_config('application_name', 'poolscope', false)";
    let since = |time| {
        format!(
            "coalesce((extract(epoch from clock_timestamp() - {time}) * 1000)::bigint::text, '')"
        )
    };
    let activity = format!(
        "with recursive chain(pid) as (select unnest(array[{}]::int[]) \
            union select unnest(pg_blocking_pids(pid)) from chain) \
        select concat_ws(chr(31), pid, coalesce(state, ''), {}, {}, \
            array_to_string(pg_blocking_pids(pid), ','), \
            coalesce(wait_event_type || ': ' || wait_event, ''), \
            coalesce(nullif(application_name, ''), usename, backend_type, ''), \
            case when state is null then '' else query end) \
        from chain left join pg_stat_activity using (pid) \
        where pid = 0 or datid is not null or backend_type is not null limit 1000",
        listed(ours),
        since("state_change"),
        since("xact_start"),
    );
    vec![settings.to_owned(), activity]
}

pub(super) fn read(answers: &[Option<Vec<String>>]) -> Option<Sessions> {
    let rows = answers.last()?.as_ref()?.iter().filter_map(|row| read_row(row));
    Some(Sessions(rows.map(|view| (view.session, view)).collect()))
}

fn read_row(row: &str) -> Option<ServerView> {
    let [pid, state, since, transaction, blockers, event, application, statement] = fields(row)?;
    let blocked_by: Vec<i64> = blockers.split(',').flat_map(str::parse).collect();
    let activity = match state {
        _ if !blocked_by.is_empty() => ServerActivity::Blocked,
        "active" | "fastpath function call" => ServerActivity::Running,
        "idle" => ServerActivity::Idle,
        _ if state.starts_with("idle in transaction") => ServerActivity::IdleInTransaction,
        _ => ServerActivity::Unknown,
    };
    // Every idle session waits for its client.
    let event = if state.starts_with("idle") { "" } else { event };
    let application = if pid == "0" { "a prepared transaction" } else { application };
    let texts = ([application, event], (statement, Dialect::Postgres));
    Some(ServerView {
        since_ms: since.parse().unwrap_or(0),
        transaction_ms: transaction.parse().ok(),
        blocked_by,
        ..sessions::session(pid.parse().ok()?, activity, texts.0, texts.1)
    })
}

pub(super) fn to_paste(ours: &[i64]) -> String {
    let which = match ours {
        [] => "state <> 'idle'".to_owned(),
        _ => format!("pid in ({})", listed(ours)),
    };
    format!(
        "select pid, state, wait_event, pg_blocking_pids(pid) from pg_stat_activity where {which}"
    )
}
