//! What MySQL and MariaDB are asked, and how their answers are read.
//!
//! A user always sees its own sessions. Those of others, and all locks, need the `PROCESS` privilege.

use super::sessions::{self, Sessions, fields, listed};
use crate::{
    model::{ServerActivity, ServerView},
    text::sql::{Access, Dialect},
};

pub(super) const OWN_ID: &str = "select cast(connection_id() + 0 as char)";

/// One that fails is passed over, as each server has only one of the last two.
pub(super) fn questions(ours: &[i64]) -> Vec<String> {
    let row = |fields: &str| format!("select cast(concat_ws(char(31), {fields}) as char)");
    let waits = |table: &str, id: &str| {
        format!(
            "{} from {table} w \
            join information_schema.innodb_trx r on r.trx_id = w.requesting_{id} \
            join information_schema.innodb_trx b on b.trx_id = w.blocking_{id} limit 10000",
            row("r.trx_mysql_thread_id, b.trx_mysql_thread_id"),
        )
    };
    vec![
        format!(
            "{} from information_schema.processlist order by id in ({}) desc, time desc limit 1000",
            row("id, command, time, coalesce(state, ''), user, left(coalesce(info, ''), 1024)"),
            listed(ours),
        ),
        format!(
            "{} from information_schema.innodb_trx limit 1000",
            row("trx_mysql_thread_id, timestampdiff(second, trx_started, now())"),
        ),
        waits("information_schema.innodb_lock_waits", "trx_id"),
        waits("performance_schema.data_lock_waits", "engine_transaction_id"),
    ]
}

pub(super) fn read(answers: &[Option<Vec<String>>]) -> Option<Sessions> {
    let [processes, transactions, waits @ ..] = answers else { return None };
    let views = processes.as_ref()?.iter().filter_map(|row| read_process(row));
    let mut sessions = Sessions(views.map(|view| (view.session, view)).collect());
    let pair = |row: &String| {
        let [id, number] = fields(row)?.map(str::parse::<i64>);
        Some((id.ok()?, number.ok()?))
    };
    for (id, seconds) in transactions.iter().flatten().filter_map(pair) {
        let Some(view) = sessions.0.get_mut(&id) else { continue };
        view.transaction_ms = u64::try_from(seconds * 1_000).ok();
        if view.activity == ServerActivity::Idle {
            view.activity = ServerActivity::IdleInTransaction;
        }
    }
    let rows = waits.iter().flatten().flatten().filter_map(pair);
    for (id, blocker) in rows.chain(behind_a_change_of_table(&sessions)) {
        let Some(view) = sessions.0.get_mut(&id) else { continue };
        view.activity = ServerActivity::Blocked;
        view.blocked_by.push(blocker);
    }
    Some(sessions)
}

fn read_process(row: &str) -> Option<ServerView> {
    let [id, command, seconds, state, user, statement] = fields(row)?;
    let activity = match command {
        "Sleep" => ServerActivity::Idle,
        _ if state.starts_with("Waiting for") && state.ends_with(" lock")
            || state == "User lock" =>
        {
            ServerActivity::Blocked
        }
        _ => ServerActivity::Running,
    };
    Some(ServerView {
        since_ms: seconds.parse::<u64>().unwrap_or(0) * 1_000,
        ..sessions::session(id.parse().ok()?, activity, [user, state], (statement, Dialect::MySql))
    })
}

/// The server does not say who has a table's metadata lock. But statements queue behind an earlier
/// change of the table that they name.
fn behind_a_change_of_table(sessions: &Sessions) -> Vec<(i64, i64)> {
    let names = |view: &'_ ServerView| -> Vec<String> {
        view.statement.split([' ', '`', '.', '(', ',']).map(str::to_ascii_lowercase).collect()
    };
    let table = |view| {
        names(view).into_iter().skip_while(|it| it != "table").skip(1).find(|it| !it.is_empty())
    };
    let changes = sessions.0.values().filter(|it| Access::of(&it.statement) == Access::LocksTable);
    let Some(change) = changes.max_by_key(|it| it.since_ms) else { return Vec::new() };
    let Some(table) = table(change) else { return Vec::new() };
    let is_behind = |view: &&ServerView| {
        view.session != change.session
            && view.wait_event.as_ref().is_some_and(|it| it.ends_with("metadata lock"))
            && names(view).contains(&table)
    };
    sessions.0.values().filter(is_behind).map(|view| (view.session, change.session)).collect()
}

pub(super) fn to_paste(ours: &[i64]) -> String {
    let which = match ours {
        [] => "command <> 'Sleep'".to_owned(),
        _ => format!("id in ({})", listed(ours)),
    };
    format!(
        "select id, command, state, blocking_pid from information_schema.processlist \
        left join sys.innodb_lock_waits on waiting_pid = id where {which}"
    )
}
