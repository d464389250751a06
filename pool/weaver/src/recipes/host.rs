//! The application's own Tokio and tracing, which hand themselves to the core before `main`.
//!
//! Each gets the very module that the core has when it is linked with them.

use super::{AT_START, HERE, Section, Version, file};
use crate::edit::{Edit, Expression::Call, append, around, before, body};

const ON_TOKIO: &str = include_str!("../../runtime/instrument/src/host/on_tokio.rs");
const ON_TRACING: &str = include_str!("../../runtime/instrument/src/host/on_tracing.rs");

const NUMBER: &str = "crate::@_host::glue::number_in";
/// Within a method of `JoinHandle`.
pub(super) const AWAITED_TASK: &str =
    "crate::@_host::glue::number_in(unsafe { super::Header::get_id(self.raw.header_ptr()) })";

/// With each task's poll going through a cell of ours.
pub(super) fn tokio_with_tasks(version: Version) -> Vec<Section> {
    const TASKS: &str = "::@::host::tasks";
    // Beside its future, a task's cell shares the room that Tokio keeps for the result.
    let followed =
        before("RawTask::new", &format!("let task = ::@::Followed::new(task, {NUMBER}(id));"));
    let polling = before("Core::poll", &format!("{TASKS}::polling({NUMBER}(self.task_id));"));
    let with_its_span = append(
        "impl<F: InstrumentedFuture> InstrumentedFuture for ::@::Followed<F> {
            fn id(&self) -> Option<tracing::Id> { self.future().id() }
        }",
    );
    let block_on = |function, poll, drives_tasks: bool| {
        [
            before(
                function,
                &format!("let mut __task = {TASKS}::TaskCell::of_block_on({drives_tasks});"),
            ),
            around(function, Call(poll), "__task.poll(cx.waker(), |mut cx| $)"),
        ]
    };
    let spawns = |functions| [before(functions, &format!("{TASKS}::spawning({HERE});"))];
    let blocking =
        before("Spawner::spawn_blocking_inner", &format!("{TASKS}::spawning_blocking({HERE});"));
    let awaits = format!("let __awaiting = {TASKS}::awaits_task(|| {AWAITED_TASK});");
    let pending = format!("if !self.0.get().is_unconstrained() {{ {TASKS}::leaf_is_pending() }}");
    let mut sections = tokio(version);
    sections.extend([
        file(&["src/runtime/task/raw.rs"], [followed]),
        file(&["src/runtime/task/core.rs"], [polling]),
        file(&["src/future/trace.rs"], [with_its_span]).optional(),
        file(&["src/runtime/task/join.rs"], [before("JoinHandle::poll", &awaits)]),
        file(
            &["src/runtime/park.rs"],
            block_on("CachedParkThread::block_on", "f.as_mut.poll", false),
        ),
        file(
            &["src/runtime/scheduler/current_thread/mod.rs"],
            block_on("CoreGuard::block_on", "future.as_mut.poll", true),
        ),
        file(&["src/task/spawn.rs"], spawns("spawn_inner")),
        file(&["src/task/local.rs"], spawns("spawn_local_inner|LocalSet::spawn_named")),
        file(&["src/runtime/handle.rs"], spawns("Handle::spawn_named|Handle::spawn_local_named")),
        file(&["src/runtime/blocking/pool.rs"], [blocking]),
        file(
            &["src/task/coop/mod.rs", "src/runtime/coop.rs"],
            [before("RestoreOnPending::drop", &pending)],
        ),
    ]);
    sections
}

pub(super) fn tokio(_: Version) -> Vec<Section> {
    let glue =
        glue("rt", &ON_TOKIO.replace("tokio::", "crate::"), "install_executor(glue::EXECUTOR)");
    let counted = body(
        "RuntimeMetrics::num_alive_tasks",
        "::@::host::without_heartbeats(crate::@_host::glue::runtime_id(&self.handle), || $)",
    );
    vec![
        file(&["src/lib.rs"], [glue]),
        file(&["src/runtime/metrics/runtime.rs"], [counted.optional()]).optional(),
    ]
}

pub(super) fn tracing(_: Version) -> Vec<Section> {
    let glue =
        glue("std", &ON_TRACING.replace("tracing::", "crate::"), "install_logging(glue::LOGGING)");
    vec![file(&["src/lib.rs"], [glue])]
}

fn glue(feature: &str, module: &str, install: &str) -> Edit {
    append(format!(
        r#"#[cfg(feature = "{feature}")]
        mod @_host {{
            use ::@::host as interface;
            pub(crate) mod glue {{ {module}
                use ::std::prelude::v1::*;
            }}
            extern "C" fn start() {{ interface::{install} }}
            {AT_START}
        }}"#
    ))
}
