//! mobc's pool.

use super::{HERE, Section, Version, file};
use crate::edit::{Edit, Expression::*, append, around, before, field, init, track};

pub(super) fn sections(_: Version) -> Vec<Section> {
    vec![
        file(&["src/lib.rs"], pool()),
        file(&["src/conn.rs"], connection()),
        file(&["src/config.rs"], [track("Builder::build")]),
    ]
}

fn connection() -> Vec<Edit> {
    vec![
        field("ConnState", "::@::Ticket"),
        init("ConnState::new", "ConnState", "Default::default()"),
        append(
            "impl<C> IdleConn<C> { pub(crate) fn @(&mut self) -> &mut ::@::Ticket { &mut self.state.@ } }
            impl<C> ActiveConn<C> {
                pub(crate) fn @(&mut self) -> &mut ::@::Ticket { &mut self.state.@ }
                #[track_caller]
                pub(crate) fn @_touch(&self) { self.state.@.touch() }
            }",
        ),
    ]
}

fn pool() -> Vec<Edit> {
    const OPEN: &str = "Pool::open_new_connection";
    const DEREFS: &str = "Connection::deref|Connection::deref_mut";
    let acquire = format!(
        "self.0.@.acquire::<Result<Connection<M>, Error<M::Error>>, _>({HERE}, |result| match result {{
            Ok(Connection {{ conn: Some(conn), .. }}) => ::@::Outcome::Got(conn.@()),
            Err(Error::Timeout) => ::@::Outcome::TimedOut,
            _ => ::@::Outcome::Other,
        }}, ::std::pin::pin!($))"
    );
    vec![
        field("SharedPool", "::@::Pool"),
        track("Pool::new|Pool::new_inner"),
        init(
            "Pool::new_inner",
            "SharedPool",
            r#"::@::Pool::new::<M::Connection>(::@::spec!("mobc", 0, max_open, ::@::Target::of(&manager)))"#,
        ),
        around("Pool::get", Call("self.inner_get_with_retries"), &acquire),
        around("Pool::get_timeout", Call("time::timeout"), &acquire),
        before(
            "Pool::validate_conn",
            "let mut conn = conn; conn.@().enter(::@::Phase::Validating);",
        ),
        before(OPEN, "let mut __connecting = self.0.@.connecting();"),
        around(OPEN, Call("manager.connect"), "__connecting.watch($)"),
        around(
            OPEN,
            Call("ConnState::new"),
            "{ let mut new = $; new.@ = __connecting.done(::@::Phase::Idle); new }",
        ),
        before(
            "Connection::drop",
            "if let Some(conn) = &mut self.conn { conn.@().enter(::@::Phase::Returning) }",
        ),
        before(
            "Connection::into_inner",
            "if let Some(conn) = &mut self.conn { conn.@().leave(::@::CloseReason::Detached) }",
        ),
        around(
            "put_idle_conn",
            Call("conn.into_idle"),
            "{ let mut idle = $; idle.@().enter(::@::Phase::Idle); idle }",
        ),
        track(DEREFS),
        before(DEREFS, "if let Some(conn) = &self.conn { conn.@_touch() }"),
    ]
}
