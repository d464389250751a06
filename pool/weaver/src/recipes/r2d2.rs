//! r2d2's pool.

use super::{HERE, Section, Version, file, uses};
use crate::edit::{Edit, Expression::*, around, before, body, field, init, track};

pub(super) fn sections(_: Version) -> Vec<Section> {
    const LIB: &[&str] = &["src/lib.rs"];
    vec![
        file(LIB, opening()),
        file(LIB, lending()),
        file(LIB, uses("PooledConnection::deref|PooledConnection::deref_mut", "self.conn")),
        file(&["src/config.rs"], [track("Builder::build|Builder::build_unchecked")]),
    ]
}

fn opening() -> Vec<Edit> {
    // Each try is a job of its own on the pool's threads.
    const TRY: &str = "add_connection::inner";
    vec![
        field("SharedPool", "::@::Pool"),
        field("Conn", "::@::Ticket"),
        track("Pool::new|Pool::new_inner"),
        init(
            "Pool::new_inner",
            "SharedPool",
            r#"::@::Pool::new::<M::Connection>(::@::spec!(
                "r2d2",
                config.min_idle.unwrap_or(config.max_size) as usize,
                config.max_size as usize,
                ::@::Target::of(&manager)
            ))"#,
        ),
        around("add_connection", Call("inner"), "{ shared.@.postpone(shared.@.connecting()); $ }"),
        before(TRY, "let mut __ticket = ::@::Ticket::default();"),
        around(
            TRY,
            Call("connect.and_then"),
            "{
                let mut connecting = shared.@.resume();
                let tried = connecting.run(|| $);
                if tried.is_ok() { __ticket = connecting.done(::@::Phase::Idle) } else { shared.@.postpone(connecting) }
                tried
            }",
        ),
        around(TRY, Call("connection_customizer.on_acquire"), r#"{ connecting.in_hook("on_acquire"); $ }"#).optional(),
        init(TRY, "Conn", "__ticket"),
    ]
}

fn lending() -> Vec<Edit> {
    let acquire = format!(
        "self.0.@.acquire_blocking::<Result<PooledConnection<M>, Error>>({HERE}, |result| match result {{
            Ok(PooledConnection {{ conn: Some(conn), .. }}) => ::@::Outcome::Got(&mut conn.@),
            Ok(_) => ::@::Outcome::Other,
            Err(_) => ::@::Outcome::TimedOut,
        }}, || $)"
    );
    vec![
        track("Pool::get|Pool::get_timeout|Pool::try_get"),
        body("Pool::get_timeout", &acquire),
        around("Pool::get_timeout", Call("cond.wait_until"), "{ self.0.@.waiting(); $ }"),
        body(
            "Pool::try_get",
            "let mut lent = $; if let Some(PooledConnection { conn: Some(conn), .. }) = &mut lent { self.0.@.lend(&mut conn.@) } lent",
        ),
        around("Pool::try_get_inner", Call("manager.is_valid"), "{ self.0.@.validating_blocked(&mut conn.conn.@); $ }"),
        around(
            "Pool::put_back",
            Call("manager.has_broken"),
            "{
                let is_broken = $;
                if is_broken { conn.@.leave(::@::CloseReason::Broken) } else { conn.@.enter(::@::Phase::Idle) }
                is_broken
            }",
        ),
    ]
}
