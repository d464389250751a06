//! What to change, as far as the evidence tells one remedy from another.

use std::time::Duration;

use super::{
    facts::{Facts, is_much_of},
    parked::Awaited,
    tuning::RECENTLY_USED,
};
use crate::{
    ledger::{
        caller::AcquireKind,
        view::{HoldView, TransitView},
    },
    model::{Evidence, Owner, Phase, ServerActivity, ServerView, Unparked},
    server::Unasked,
    text::sql,
};

/// A woven program has no method of ours to call.
pub(super) const IF_MEANT_TO_LAST: &str = if cfg!(poolscope_woven) {
    "or list this line as long-lived in `poolscope.toml` or `POOLSCOPE_IGNORE` if it is meant to last"
} else {
    "or call `mark_long_lived()` on the guard if it is meant to last"
};

pub(super) const NESTED: &str = "pass the connection or transaction that is already held down to this call, or drop it before asking again";

pub(super) const SEE_HOLDERS: &str =
    "shorten the holds at the lines that have the most connections";

pub(super) const SHARE_THE_RESULT: &str = "if they ask for the same rows, as when a cache entry expires, let one caller run it and share the result";

pub(super) const ABANDONED_JOB: &str = "a deadline ends only the wait, and the task or blocking job goes on with its connection: \
    abort the task, or have the job check for cancellation and interrupt its statement, and set a statement timeout";

pub(super) const ABANDONED_STATEMENT: &str = "a command goes on after its caller gave up, and occupies the connection: give it a timeout on \
    the server that is shorter than the caller's, cancel it there, or close the connection when the call is cancelled";

pub(super) const MUTE_LINK: &str = "the network has lost the link without closing it: give each statement a deadline and close its \
    connection when that passes, and turn on TCP keep-alive and a user timeout where the driver has them";

pub(super) fn mute_link(view: Option<&ServerView>) -> &'static str {
    match view {
        Some(_) => ", waiting for an answer although the server is idle",
        None => ", waiting for an answer although the server that was asked has no such session",
    }
}

pub(super) fn with_lock_timeout(advice: &str) -> String {
    let remedy =
        advice.strip_suffix(IF_MEANT_TO_LAST).map_or(advice, |it| it.trim_end_matches("; "));
    format!("{remedy}; a lock timeout would make the others fail early")
}

/// `sessions` are those of the holders that are like this one.
pub(super) fn long_hold(
    facts: &Facts,
    hold: &HoldView,
    doing: &Evidence,
    sessions: impl Iterator<Item = i64>,
) -> String {
    let parked = doing.parked.first();
    let is_in_no_task = cfg!(poolscope_woven)
        && matches!((hold.owner, hold.caller.acquire), (Owner::Thread(_), AcquireKind::Waker(_)))
        && hold.caller.runtime.is_some()
        && facts.pool.doings.get(&hold.id).is_none_or(|it| it.task.is_none());
    match (doing.statement.as_ref().filter(|it| is_much_of(hold, it)), parked) {
        (_, Some(parked)) if doing.unparked == Some(Unparked::SetAside) => format!(
            "a `buffered` stream or a `select!` runs its futures only while it is awaited: collect their results \
             before the wait at {}, or spawn each of them; if this one has finished, look for where it stored the guard",
            parked.site
        ),
        (Some(it), _) if it.running => running_statement(&it.text)
            .map_or_else(|| slow_statement(facts, doing.server.as_ref(), sessions), str::to_owned),
        (Some(it), _) if it.has_unread_rows => "a stream keeps its connection until its last row is read, and this one is read slowly: \
            collect the rows first, or fetch them in pages"
            .to_owned(),
        (_, Some(parked)) if parked.on == Awaited::Database.in_words() && doing.statement.is_none() => {
            slow_statement(facts, None, sessions)
        }
        (_, Some(parked)) if parked.on == Awaited::Pool.in_words() => NESTED.to_owned(),
        _ if is_in_no_task => "its future is in no Tokio task, and is not polled while its thread does other work: \
            spawn it, or drop the connection before slow work"
            .to_owned(),
        _ => format!("{}; {IF_MEANT_TO_LAST}", for_its_own_code(hold, doing)),
    }
}

/// For a holder that does not wait for its server.
pub(super) fn for_its_own_code(hold: &HoldView, doing: &Evidence) -> String {
    let release = match &doing.statement {
        Some(statement) if statement.in_transaction => "end the transaction",
        _ => "drop the connection",
    };
    let unused_for = hold.last_use.map_or(Duration::MAX, |(_, ago)| ago);
    let parked = doing.parked.first().filter(|it| it.on != Awaited::Database.in_words());
    match (doing.unparked, parked) {
        (Some(Unparked::MovedOn | Unparked::TaskEnded), _) => {
            "look for where the guard is stored or forgotten, and take a connection for each use instead".to_owned()
        }
        (Some(Unparked::Unwakeable), _) => format!("its task will never go on: {release} before that wait"),
        (Some(Unparked::Busy), _) => format!("{release} before the blocking work, and move that to `spawn_blocking`"),
        (_, Some(parked)) if parked.on == Awaited::Lock.in_words() => {
            format!("take the lock at {} before the connection, or {release} first: its owner may need one", parked.site)
        }
        (_, Some(parked)) => format!("{release} before the wait at {}", parked.site),
        _ if unused_for < hold.age / 4 => "it is still in use: split the work into shorter checkouts".to_owned(),
        _ => format!("{release} before slow work such as a network call, and do not store it"),
    }
}

/// Some statements have nothing to make faster.
fn running_statement(shape: &str) -> Option<&'static str> {
    let is_alone = !shape.trim_end_matches([';', ' ']).contains(';');
    match sql::opens_transaction(shape).filter(|_| is_alone) {
        _ if sql::takes_session_lock(shape) => Some(
            "it waits for a session's lock, which an idle connection keeps if taking it was cancelled or its unlock \
             skipped: ask the server who has it, and prefer a transaction's lock, such as `pg_advisory_xact_lock`",
        ),
        Some(false) => Some(
            "the end of a transaction is answered only after every earlier row: finish or drop any row stream on \
             this connection first; with none, see whether the server waits for its disk or a replica",
        ),
        _ => None,
    }
}

/// A statement is called slow only if the server is seen to work on it.
fn slow_statement(
    facts: &Facts,
    on_server: Option<&ServerView>,
    sessions: impl Iterator<Item = i64>,
) -> String {
    const LEAD: &str = "its statement is what takes the time";
    const IF_NOTHING: &str =
        "if it waits for no lock, tune that query, and set a statement timeout";
    if on_server.is_some_and(|view| view.activity == ServerActivity::Running) {
        return format!(
            "{LEAD}, and waits for no lock: make that query faster, and set a statement timeout"
        );
    }
    let Some(query) = facts.around.server.to_paste(sessions) else {
        return format!("{LEAD}: see what it waits for on the server; {IF_NOTHING}");
    };
    let why = match facts.around.server.unasked {
        Some(Unasked::Silent) => {
            return "the server does not answer a new connection either: check it and the network, and give each statement a deadline".to_owned();
        }
        Some(Unasked::Forbidden) => " (`POOLSCOPE_PROBE=on` would let poolscope ask)",
        Some(Unasked::Pooler) => " (poolscope does not ask through a pooler)",
        Some(Unasked::Refused) => " (poolscope does not ask after a refused login)",
        Some(Unasked::NoLogin) | None => "",
    };
    format!("{LEAD}: see what it waits for with `{query}`{why}; {IF_NOTHING}")
}

/// Whether the error says that the server takes no more connections.
pub(super) fn is_servers_limit(error: &str) -> bool {
    #[rustfmt::skip]
    const WORDS: [&str; 7] = [
        "too many c", "connection slots", "max_connections", "max_user_connections", "max_client_conn",
        "max number of clients", "max clients",
    ];
    let error = error.to_ascii_lowercase();
    WORDS.iter().any(|word| error.contains(word))
}

/// By the words of the error, which is all that every driver has.
pub(super) fn connect_failing(error: &str) -> &'static str {
    const BY_WORDS: [(&[&str], &str); 9] = [
        (
            &["database is locked", "database is busy", "table is locked"],
            "a new connection's pragma meets another connection's lock: set `journal_mode` and `auto_vacuum` once, before \
             the pool is built, and `busy_timeout` before any other pragma",
        ),
        (
            &["after_connect", "on_acquire", "on_connect", "post_create"],
            "the server let it in, and the application's own hook failed: mend that hook",
        ),
        (
            &[
                "password",
                "authenticat",
                "access denied",
                "pg_hba",
                "wrongpass",
                "noauth",
                "login",
                "role \"",
            ],
            "the server refuses the login: check the user, the password and the server's access rules",
        ),
        (
            &["does not exist", "unknown database", "unable to open database"],
            "check the database's name or path, and that it has been created",
        ),
        (
            &["certificate", "tls", "ssl"],
            "check the TLS mode, and that the server's certificate is trusted and names this host",
        ),
        (
            &["lookup", "name or service", "resolve", "name resolution"],
            "the host's name does not resolve: check its spelling, and DNS",
        ),
        (
            &["starting up", "shutting down", "recovery", "loading the dataset"],
            "the server is starting or stopping: callers need to retry until it is back",
        ),
        (
            &["too many open files"],
            "this process has run out of file descriptors: look for a leak of them, or raise its limit",
        ),
        (
            &["refused", "unreachable", "timed out", "no such file"],
            "nothing answers there: check the host and port, and that the server is up",
        ),
    ];
    if is_servers_limit(error) {
        return "the server is at its connection limit: lower the maximum of the pools in all its clients, raise the limit, or put a pooler in front";
    }
    let error = error.to_ascii_lowercase();
    let known = BY_WORDS.iter().find(|(words, _)| words.iter().any(|word| error.contains(word)));
    known.map_or("check the address, the credentials and that the server is up", |(_, advice)| {
        advice
    })
}

/// As far as a pool's target tells.
pub(super) fn is_a_file(target: &str) -> bool {
    [".db", ".db3", ".sqlite", ".sqlite3", ":memory:"].iter().any(|end| target.ends_with(end))
}

/// For a check or a return that the server is known not to be working on.
pub(super) fn dead_link(library: &str, phase: Phase) -> String {
    let remedy = match (library, phase) {
        ("sqlx", Phase::Returning) => {
            "sqlx's ping on return has no deadline, so ping under a timeout in `after_release`, \
            or use `close_on_drop` where a call may be cancelled"
        }
        _ => "give health checks a deadline, shorten the idle timeout, and turn on TCP keep-alive",
    };
    format!("the network has lost the link without closing it: {remedy}")
}

/// What the slot is doing, and the remedy where nothing more is known.
pub(super) fn stuck_slot(slot: &TransitView, target: Option<&str>) -> (String, String) {
    const SILENT_LINK: &str = "the link may have died silently, as behind a NAT or a firewall: turn on \
        TCP keep-alive, shorten the idle timeout and give checks a deadline";
    const STILL_OCCUPIED: &str = "a command from this line may still occupy the connection after its caller gave up, or \
        the link is dead: give that command a timeout on the server, or a connection of its own, and give checks a deadline";
    if let Some(hook) = slot.hook {
        let advice = format!(
            "the server has answered, and the application's `{hook}` hook is slow: shorten it, or move its work to start-up"
        );
        return (format!("in `{hook}`"), advice);
    }
    let is_in_a_file = target.is_some_and(is_a_file);
    let of_a_link = if slot.borrowed_before < RECENTLY_USED { STILL_OCCUPIED } else { SILENT_LINK };
    let (doing, advice) = match slot.phase {
        Phase::Connecting if is_in_a_file => (
            "connecting",
            "a new connection's pragma most likely waits for another connection's lock: set `journal_mode` and \
             `auto_vacuum` once, before the pool is built, and keep write transactions short",
        ),
        Phase::Connecting => (
            "connecting",
            "the server or the network does not answer, unless a hook on each new connection is slow: check firewalls \
             and the address, and set a connect timeout",
        ),
        Phase::Validating if slot.slot.is_none() => ("connecting or in a health check", of_a_link),
        Phase::Validating => ("in a health check", of_a_link),
        Phase::Closing => ("closing", of_a_link),
        _ => (
            "returning to the pool",
            "the last statement may still run on the server after its caller gave up, or the link \
             is dead: set a statement timeout and TCP keep-alive",
        ),
    };
    (doing.to_owned(), advice.to_owned())
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};
    use crate::model::Statement;

    #[test]
    fn a_connect_error_gets_the_advice_for_its_kind() {
        for (error, advice) in [
            ("FATAL: sorry, too many clients already", "connection limit"),
            ("too many connections for role \"app\"", "connection limit"),
            ("ERROR 1040 (08004): Too many connections", "connection limit"),
            ("role \"app\" does not exist", "refuses the login"),
            ("database \"shop\" does not exist", "has been created"),
            ("`after_connect` failed: permission denied", "hook"),
            ("Connection refused (os error 111)", "nothing answers"),
            ("Too many open files (os error 24)", "file descriptors"),
            ("`after_connect` failed: (code: 5) database is locked", "pragma"),
        ] {
            assert!(connect_failing(error).contains(advice), "{error}");
        }
    }

    #[test]
    fn a_statement_that_only_waits_is_not_told_to_be_faster() {
        assert_eq!(running_statement("UPDATE stock SET n = ?; COMMIT"), None);
        for (shape, advice) in [
            ("SELECT pg_advisory_lock($1)", "idle connection"),
            ("COMMIT", "row stream"),
            ("rollback;", "row stream"),
        ] {
            assert!(running_statement(shape).unwrap().contains(advice), "{shape}");
        }
    }

    #[test]
    fn a_file_that_is_slow_to_open_is_behind_no_firewall() {
        let advice = |target| stuck_slot(&in_transit(Phase::Connecting, 5.0), Some(target)).1;
        assert!(advice("data/shop.sqlite").contains("pragma"));
        assert!(advice("shop.db:5432/shop").contains("firewall"));
    }

    #[test]
    fn a_holder_is_told_to_drop_its_connection_only_if_it_is_not_using_it() {
        let advice = |running, has_unread_rows, in_transaction| {
            let statement = Statement {
                running,
                has_unread_rows,
                in_transaction,
                since_ms: 30_000,
                ..Statement::default()
            };
            let (pool, around) = (pool(1, &[], &[]), Default::default());
            let doing = Evidence { statement: Some(statement), ..Evidence::default() };
            long_hold(&facts(&pool, &around), &hold(line(1), 1, 31.0), &doing, [].into_iter())
        };
        assert!(
            advice(true, false, true).starts_with("its statement")
                && !advice(true, false, true).contains("long_lived")
        );
        assert!(advice(false, true, false).starts_with("a stream"));
        assert!(advice(false, false, true).starts_with("end the transaction"));
        assert!(advice(false, false, false).starts_with("drop the connection"));
    }
}
