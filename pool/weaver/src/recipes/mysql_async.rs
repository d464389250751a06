//! mysql_async's pool.

use super::{HERE, Section, Version, addressed, connects, file};
use crate::edit::{Edit, Expression::*, around, before, body, field, init, track};

const POOL: &[&str] = &["src/conn/pool/mod.rs"];

/// It has no timeout of its own.
const JUDGE: &str = "|result: &mut crate::Result<Conn>| match result {
    Ok(conn) => ::@::Outcome::Got(&mut conn.inner.@),
    Err(_) => ::@::Outcome::Other,
}";

pub(super) fn sections(version: Version) -> Vec<Section> {
    let getting = if version < (0, 37, 0) {
        file(&["src/conn/pool/futures/get_conn.rs"], written_future())
    } else {
        file(POOL, [async_function()])
    };
    let target = "let port = match &self.inner.address {
            HostPortOrUrl::Url(url) => url.port(),
            _ => Some(self.tcp_port()),
        };
        ::@::Target::server(Some(self.socket().unwrap_or(self.ip_or_hostname()).as_ref()), port, self.db_name())";
    vec![
        file(POOL, pool()),
        file(&["src/conn/mod.rs"], connection()),
        file(&["src/opts/mod.rs"], [addressed("impl TRAIT for Opts", target)]),
        getting,
    ]
}

fn connection() -> Vec<Edit> {
    vec![
        field("ConnInner", "::@::Ticket"),
        init("ConnInner::empty", "ConnInner", "Default::default()"),
        before("Conn::stream_mut", "self.inner.@.touch();"),
        before("Conn::routine", "let __running = self.inner.@.waits_for_server();"),
        connects("Conn::empty", "&opts"),
        // A connection that becomes another user's is the pool's no more.
        around(
            "Conn::change_user",
            Call("pool.cancel_connection"),
            "{ self.inner.@.leave(::@::CloseReason::Detached); self.inner.@ = Default::default(); $ }",
        ),
    ]
}

fn pool() -> Vec<Edit> {
    const NEXT: &str = "Pool::poll_new_conn|Pool::poll_new_conn_inner";
    vec![
        field("Inner", "::@::Pool"),
        track("Pool::new|Pool::from_url|Pool::get_conn"),
        before("Pool::new", "let __pool;"),
        around(
            "Pool::new",
            Call("opts.pool_opts.clone"),
            r#"{
                let sizes = opts.pool_opts().constraints();
                let target = ::@::Target::of(&opts);
                __pool = ::@::Pool::new::<Conn>(::@::spec!("mysql_async", 0, sizes.max(), target));
                $
            }"#,
        ),
        init("Pool::new", "Inner", "__pool"),
        around(NEXT, Call("GetConnInner::Checking"), "{ conn.inner.@.enter(::@::Phase::Validating); $ }"),
        around(
            NEXT,
            Call("GetConnInner::Connecting"),
            "match (self.inner.@.connecting(), $) {
                (mut connecting, GetConnInner::Connecting(connect)) => GetConnInner::Connecting(Box::pin(async move {
                    let mut conn = connecting.watch(connect).await?;
                    conn.inner.@ = connecting.done(::@::Phase::Idle);
                    Ok(conn)
                })),
                (_, other) => other,
            }",
        ),
        before("IdlingConn::from", "let mut conn = conn; conn.inner.@.enter(::@::Phase::Idle);"),
        // A dropped `Transaction` is rolled back as a matter of course.
        before(
            "Pool::return_conn",
            r#"let mut conn = conn;
            if conn.status().contains(crate::consts::StatusFlags::SERVER_STATUS_IN_TRANS)
                && conn.inner.tx_status == crate::queryable::transaction::TxStatus::None
            {
                conn.inner.@.in_transaction("mysql_async ends it only where `reset_connection` is on");
            }
            conn.inner.@.enter(::@::Phase::Returning);"#,
        ),
    ]
}

fn async_function() -> Edit {
    let template = format!(
        "{{
            let (at, shared, get) = ({HERE}, self.inner.clone(), Box::pin($));
            async move {{ shared.@.acquire(at, {JUDGE}, get).await }}
        }}"
    );
    around("Pool::get_conn", Call("get_conn"), &template)
}

fn written_future() -> Vec<Edit> {
    let poll = format!(
        "let mut acquiring = ::std::mem::take(&mut self.@);
        let (shared, spent) = (self.pool.as_ref().map(|pool| pool.inner.clone()), ::@::Pool::default());
        let polled = acquiring.poll(shared.as_ref().map_or(&spent, |it| &it.@), cx.waker(), {JUDGE}, || $);
        self.@ = acquiring;
        polled"
    );
    vec![
        field("GetConn", "::@::Acquiring"),
        track("GetConn::new"),
        init("GetConn::new", "GetConn", &format!("::@::Acquiring::new({HERE})")),
        body("GetConn::poll", &poll),
    ]
}
