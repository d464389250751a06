//! bb8's pool.

use super::{HERE, Section, Version, file, uses};
use crate::edit::{Edit, Expression::*, append, around, before, field, init, track};

pub(super) fn sections(_: Version) -> Vec<Section> {
    vec![
        file(&["src/internals.rs"], internals()),
        file(&["src/inner.rs"], inner()),
        file(&["src/api.rs"], api()),
    ]
}

fn internals() -> Vec<Edit> {
    vec![
        field("SharedPool", "::@::Pool"),
        track("SharedPool::new"),
        init(
            "SharedPool::new",
            "SharedPool",
            r#"::@::Pool::new::<M::Connection>(::@::spec!(
                "bb8",
                statics.min_idle.unwrap_or(0) as usize,
                statics.max_size as usize,
                ::@::Target::of(&manager)
            ))"#,
        ),
        field("Conn", "::@::Ticket"),
        init("Conn::new", "Conn", "Default::default()"),
        before("PoolInternals::put", "let mut conn = conn; conn.@.enter(::@::Phase::Idle);"),
        around(
            "SharedPool::try_put",
            Call("Conn::new"),
            "{ let mut new = $; new.@ = self.@.adopt(); new }",
        )
        .optional(),
    ]
}

fn inner() -> Vec<Edit> {
    const ADD: &str = "PoolInner::add_connection";
    let leave_if = |callee, reason| {
        let template = format!(
            "{{ let goes = $; if goes {{ conn.@.leave(::@::CloseReason::{reason}) }} goes }}"
        );
        around("PoolInner::put_back", Call(callee), &template)
    };
    vec![
        track("PoolInner::new"),
        before(ADD, "let mut __connecting = self.inner.@.connecting();"),
        around(ADD, Call("connect.and_then"), "__connecting.watch($)"),
        around(
            ADD,
            Call("self.on_acquire_connection"),
            r#"{ __connecting.in_hook("on_acquire"); $ }"#,
        )
        .optional(),
        around(
            ADD,
            Call("Conn::new"),
            "{ let mut new = $; new.@ = __connecting.done(::@::Phase::Idle); new }",
        ),
        around(
            "PoolInner::get|PoolInner::make_pooled",
            Call("manager.is_valid"),
            "{ conn.@_validating(); $ }",
        ),
        leave_if("manager.has_broken", "Broken"),
        leave_if("conn.is_expired", "Lifetime").optional(),
        append(
            "impl<M: ManageConnection> PoolInner<M> { pub(crate) fn @(&self) -> &::@::Pool { &self.inner.@ } }",
        ),
    ]
}

fn api() -> Vec<Edit> {
    let acquire = format!(
        "self.inner.@().acquire({HERE}, |result| match result {{
            Ok(PooledConnection {{ conn: Some(conn), .. }}) => ::@::Outcome::Got(&mut conn.@),
            Err(RunError::TimedOut) => ::@::Outcome::TimedOut,
            _ => ::@::Outcome::Other,
        }}, ::std::pin::pin!($))"
    );
    let mut edits = vec![
        track("Builder::build_inner|Builder::build_unchecked"),
        around("Pool::get|Pool::get_owned", Call("inner.get"), &acquire),
        around("Pool::get_owned", Call("inner.get_owned"), &acquire).optional(),
        append(
            "impl<M: ManageConnection> PooledConnection<'_, M> {
                pub(crate) fn @_validating(&mut self) {
                    if let Some(conn) = &mut self.conn { conn.@.enter(::@::Phase::Validating) }
                }
            }",
        ),
    ];
    edits.extend(uses("PooledConnection::deref|PooledConnection::deref_mut", "self.conn"));
    edits
}
