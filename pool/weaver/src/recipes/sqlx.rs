//! sqlx's pool, which is in sqlx-core.

use super::{
    HERE, Section, Version, addressed, file,
    sqlx_drivers::{mysql, postgres, sqlite},
    uses,
};
use crate::edit::{Edit, Expression::*, append, around, before, body, field, init, track};

pub(super) fn core(version: Version) -> Vec<Section> {
    let derefs = "Transaction::deref|Transaction::deref_mut|Transaction::as_mut";
    let mut sections = vec![
        file(&["src/pool/executor.rs"], on_the_pool()),
        file(&["src/pool/inner.rs"], inner(version)),
        file(&["src/pool/connection.rs"], connection()),
        file(&["src/pool/mod.rs"], handle()),
        file(&["src/pool/options.rs"], options()),
        file(
            &["src/pool/maybe.rs"],
            [track("MaybePoolConnection::deref|MaybePoolConnection::deref_mut")],
        ),
        file(&["src/transaction.rs"], [track(derefs)]),
    ];
    sections.push(file(&["src/any/options.rs"], [any_options(version)]).optional());
    if version < (0, 7, 0) {
        sections.extend([postgres, mysql, sqlite].into_iter().flat_map(|driver| driver(version)));
    }
    sections
}

fn any_options(version: Version) -> Edit {
    let target = match version {
        (0, 6, _) => {
            let arm = |(feature, kind)| {
                format!(
                    r#"#[cfg(feature = "{feature}")] AnyConnectOptionsKind::{kind}(it) => ::@::Target::of(it),"#
                )
            };
            let arms =
                [("postgres", "Postgres"), ("mysql", "MySql"), ("sqlite", "Sqlite")].map(arm);
            format!("match &self.0 {{ {} _ => Default::default() }}", arms.join(" "))
        }
        _ => "::@::Target::address(self.database_url.as_str())".to_owned(),
    };
    addressed("impl TRAIT for AnyConnectOptions", &target)
}

/// A statement straight on `&pool` is blamed where it was made.
fn on_the_pool() -> Vec<Edit> {
    let made = |kind: &str, poll_fn: &str, poll: &str| {
        format!(
            "let (is_recorded, mut made) = (self.0.@.is_recorded(), ::@::Made::here(self.0.@.is_recorded()));
            let mut inner: {kind}<'e, _> = $;
            if !is_recorded {{ return inner; }}
            Box::pin({poll_fn}(move |cx| made.around(|| {poll}(inner.as_mut(), cx))))"
        )
    };
    vec![
        body(
            "Pool::fetch_many",
            &made(
                "BoxStream",
                "::futures_util::stream::poll_fn",
                "::futures_core::Stream::poll_next",
            ),
        ),
        body(
            "Pool::fetch_optional",
            &made("BoxFuture", "::std::future::poll_fn", "::std::future::Future::poll"),
        ),
    ]
}

fn inner(version: Version) -> Vec<Edit> {
    const CONNECT: &str = "PoolInner::connect";
    let knows_it = if version >= (0, 8, 6) {
        "crate::connection::Connection::is_in_transaction(&floating.inner.raw)"
    } else {
        "false"
    };
    vec![
        field("PoolInner", "::@::Pool"),
        track("PoolInner::new_arc"),
        init(
            "PoolInner::new_arc",
            "PoolInner",
            r#"::@::Pool::new::<DB::Connection>(::@::spec!(
                "sqlx",
                options.min_connections as usize,
                options.max_connections as usize,
                ::@::Target::of(&connect_options)
            ))"#,
        ),
        before(CONNECT, "let mut __connecting = self.@.connecting();"),
        around(CONNECT, Call("connect_options.connect"), "__connecting.watch($)"),
        around(
            CONNECT,
            Await("callback"),
            r#"{ __connecting.in_hook("after_connect"); let ran = $; if let Err(error) = &ran { __connecting.failed(error) } ran }"#,
        ),
        around(
            CONNECT,
            Call("Floating::new_live"),
            "{ let mut new = $; new.inner.@ = __connecting.done(::@::Phase::Idle); new }",
        ),
        before("check_idle_conn", "conn.inner.live.@.enter(::@::Phase::Validating);"),
        before(
            "PoolInner::release",
            "let mut floating = floating; floating.inner.@.enter(::@::Phase::Idle); floating.inner.@.is_in_step();",
        ),
        // By now the ping on return has run, before which a rollback may still be under way.
        before(
            "PoolInner::release",
            &format!(
                r#"if floating.inner.@.server_has_transaction() || {knows_it} {{
                    floating.inner.@.in_transaction("sqlx put it back in the pool with the transaction still open");
                }}"#
            ),
        ),
    ]
}

fn connection() -> Vec<Edit> {
    let leave = |function, reason| {
        before(
            function,
            &format!(
                "if let Some(live) = &mut self.live {{ live.@.leave(::@::CloseReason::{reason}) }}"
            ),
        )
    };
    let closing = |function, live, reason| {
        before(function, &format!("{live}.@.closing(::@::CloseReason::{reason});"))
    };
    let mut edits = vec![
        field("Live", "::@::Ticket"),
        init("Floating<Live>::new_live", "Live", "Default::default()"),
        // The task that returns it may run much later, or never.
        before("PoolConnection::drop", "if let Some(live) = &mut self.live { live.@.enter(::@::Phase::Returning) }"),
        body("Live::float", "let mut floating = $; floating.inner.@.enter(::@::Phase::Returning); floating"),
        leave("PoolConnection::close", "Evicted").optional(),
        leave("PoolConnection::detach", "Detached"),
        before("PoolConnection::leak", "if let Some(live) = &mut self.live { self.pool.@.leak(&mut live.@) }"),
        closing("Floating<Live>::close", "self.inner", "Other"),
        closing("Floating<Live>::close_hard", "self.inner", "Broken"),
        closing("Floating<Idle>::close", "self.inner.live", "Other"),
        closing("Floating<Idle>::close_hard", "self.inner.live", "Broken"),
        append(
            "impl<DB: Database> PoolConnection<DB> {
                pub(super) fn @_lent(&mut self) -> Option<&mut ::@::Ticket> { Some(&mut self.live.as_mut()?.@) }

                #[doc(hidden)]
                pub fn @_long_lived(&self) { if let Some(live) = &self.live { live.@.mark_long_lived() } }
            }",
        ),
    ];
    let methods = "PoolConnection::deref|PoolConnection::deref_mut|PoolConnection::as_ref|PoolConnection::as_mut";
    edits.extend(uses(methods, "self.live"));
    edits
}

fn handle() -> Vec<Edit> {
    vec![
        track("Pool::acquire|Pool::try_acquire|Pool::connect_lazy|Pool::connect_lazy_with"),
        before("Pool::acquire", &format!("let __at = {HERE};")),
        around(
            "Pool::acquire",
            Call("shared.acquire"),
            "shared.@.acquire(__at, |result| match result {
                Ok(floating) => ::@::Outcome::Got(&mut floating.inner.@),
                Err(Error::PoolTimedOut) => ::@::Outcome::TimedOut,
                Err(_) => ::@::Outcome::Other,
            }, ::std::pin::pin!($))",
        ),
        body(
            "Pool::try_acquire",
            "let mut lent = $; if let Some(ticket) = lent.as_mut().and_then(|it| it.@_lent()) { self.0.@.lend(ticket) } lent",
        ),
        around("Pool::close", Call("self.0.close"), "self.0.@.close($)"),
        append(
            "impl<DB: Database> Pool<DB> { #[doc(hidden)] pub fn @_disown(&self) { self.0.@.disown() } }",
        ),
    ]
}

fn options() -> Vec<Edit> {
    vec![
        track("PoolOptions::connect_lazy|PoolOptions::connect_lazy_with"),
        // The first connection is only tried, and goes to nobody.
        around(
            "PoolOptions::connect_with",
            Call("inner.acquire"),
            &format!(
                "inner.@.acquire({HERE}, |result| match result {{
                    Err(Error::PoolTimedOut) => ::@::Outcome::TimedOut,
                    _ => ::@::Outcome::Other,
                }}, ::std::pin::pin!($))"
            ),
        ),
    ]
}
