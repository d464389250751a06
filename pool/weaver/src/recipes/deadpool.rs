//! deadpool's managed pool, and its unmanaged one.

use super::{HERE, Section, Version, file, uses};
use crate::edit::{Edit, Expression::*, around, before, body, field, init, track};

const GET: &str = "Pool::timeout_get";
const DEREFS: &str = "Object::deref|Object::deref_mut|Object::as_ref|Object::as_mut";

pub(super) fn sections(version: Version) -> Vec<Section> {
    const POOL: &[&str] = &["src/managed/pool.rs", "src/managed/mod.rs"];
    vec![
        file(POOL, managed(version)),
        file(POOL, creating(version)),
        file(&["src/managed/object.rs", "src/managed/mod.rs"], object()),
        file(&["src/managed/builder.rs"], [track("PoolBuilder::build")]),
        file(&["src/unmanaged/mod.rs"], unmanaged(version)),
    ]
}

/// Records `GET`. A caller that would not wait has not timed out.
///
/// Its body becomes a future of its own, which `boxed` must keep from nesting more deeply.
fn acquire(result: &str, wait: &str, timeout: &str, boxed: &str) -> Edit {
    let template = format!(
        "self.inner.@.acquire::<{result}, _>(
            {HERE},
            if {wait}.map_or(false, |wait| wait.is_zero()) {{
                |_| ::@::Outcome::Other
            }} else {{
                |result| if let Err({timeout}) = result {{ ::@::Outcome::TimedOut }} else {{ ::@::Outcome::Other }}
            }},
            {boxed}(async move $)
        ).await"
    );
    body(GET, &template)
}

fn managed(version: Version) -> Vec<Edit> {
    // Only a future that is always `Send` can be erased.
    let boxed = if version < (0, 12, 0) { "Box::pin" } else { "::@::Erased::new" };
    const CHECK: &str = "$.map(|mut idle| { idle.@.enter(::@::Phase::Validating); idle })";
    vec![
        field("PoolInner", "::@::Pool"),
        track("Pool::from_builder"),
        init(
            "Pool::from_builder",
            "PoolInner",
            r#"::@::Pool::new::<M::Type>(
                ::@::spec!("deadpool", 0, builder.config.max_size, ::@::Target::of(&builder.manager))
            )"#,
        ),
        acquire("Result<W, PoolError<M::Error>>", "timeouts.wait", "PoolError::Timeout(_)", boxed),
        around(GET, Call("vec.pop_front"), CHECK),
        around(GET, Call("vec.pop_back"), CHECK).optional(),
        around(
            GET,
            Literal("Object"),
            "{ let mut lent = $; if let Some(it) = &mut lent.inner { self.inner.@.lend(&mut it.@) } lent }",
        ),
        before("PoolInner::return_object", "inner.@.enter(::@::Phase::Idle);"),
        before(
            "Pool::resize",
            "if !self.is_closed() { self.inner.@.resized(0, Some(max_size), None) }",
        ),
    ]
}

fn creating(version: Version) -> Vec<Edit> {
    let (create, lets_through) = match version {
        (0, 9, _) => (GET, "Ok(Some(error)) => __connecting.failed(error),"),
        _ => ("Pool::try_create", ""),
    };
    let hooked = format!(
        r#"{{ __connecting.in_hook("post_create"); let ran = $; match &ran {{
            Err(error) => __connecting.failed(error),
            {lets_through}
            Ok(_) => if let Some(new) = &mut unready_obj.inner {{ new.@ = __connecting.done(::@::Phase::Idle) }},
        }} ran }}"#
    );
    vec![
        before(create, "let mut __connecting = ::@::Connecting::default();"),
        init(
            create,
            "ObjectInner",
            "{ __connecting = self.inner.@.connecting(); Default::default() }",
        ),
        around(create, Call("manager.create"), "__connecting.watch($)"),
        around(create, Await("post_create.apply"), &hooked),
    ]
}

fn object() -> Vec<Edit> {
    let mut edits = vec![
        field("ObjectInner", "::@::Ticket"),
        before(
            "Object::take",
            "if let Some(it) = &mut this.inner { it.@.leave(::@::CloseReason::Detached) }",
        ),
    ];
    edits.extend(uses(DEREFS, "self.inner"));
    edits
}

fn unmanaged(version: Version) -> Vec<Edit> {
    let wait = if version < (0, 13, 0) { "timeout" } else { "duration" };
    let pool = |max| {
        format!(r#"::@::Pool::new::<T>(::@::spec!("deadpool", 0, {max}, Default::default()))"#)
    };
    let filled = format!(
        "{{ let pool = {}; for _ in 0..len {{ pool.keep_idle(pool.adopt()) }} pool }}",
        pool("len")
    );
    vec![
        field("PoolInner", "::@::Pool"),
        field("Object", "::@::Ticket"),
        track("Pool::new|Pool::from_config|Pool::from|Pool::try_get"),
        init("Pool::from_config", "PoolInner", &pool("config.max_size")),
        init("Pool::from", "PoolInner", &filled),
        acquire("Result<Object<T>, PoolError>", wait, "PoolError::Timeout", "Box::pin"),
        // That makes up for the depth of the box, as this is its deepest part.
        around(GET, Call("timeout"), "::@::Erased::new($)").optional(),
        init("Pool::try_get|Pool::timeout_get", "Object", "self.inner.@.lend_idle()"),
        before("Pool::_add", "self.inner.@.keep_idle(self.inner.@.adopt());"),
        around(
            "Object::drop",
            Call("pool.upgrade"),
            "$.map(|pool| { pool.@.keep_idle(::std::mem::take(&mut self.@)); pool })",
        ),
        before("Object::take", "this.@.leave(::@::CloseReason::Detached);"),
        before("PoolInner::clear", "self.@.clear_idle();"),
        track(DEREFS),
        before(DEREFS, "self.@.touch();"),
    ]
}
