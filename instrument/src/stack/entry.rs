//! A hold's entry: the handler or the job that it serves.

use super::{call::Call, paths, signatures};
use crate::model::{Frame, FrameRole};

/// The crates that call handlers, by the first word of their names.
const WEB_FRAMEWORKS: [&str; 10] =
    ["actix", "axum", "ntex", "poem", "rocket", "salvo", "tide", "tonic", "trillium", "warp"];

pub(crate) fn is_web_framework(call: &Call) -> bool {
    let family = call.package().and_then(|package| package.split(['-', '_']).next());
    let is_elsewhere = |word| call.frame.file.contains(word);
    call.frame.role == FrameRole::Library
        && family.is_some_and(|family| WEB_FRAMEWORKS.contains(&family))
        // Those of their crates that start a runtime, or pool connections.
        && !["actix-rt", "db_pools"].into_iter().any(is_elsewhere)
}

/// Whether it makes a handler's argument.
pub(super) fn is_extractor(frame: &Frame) -> bool {
    frame.function.contains("::from_request")
}

/// The handler among `seen`, for a guard that an extractor has `taken`.
pub(super) fn handler_after(taken: &[Call], seen: &[Call]) -> Option<&'static Frame> {
    let under_a_framework = |calls| handler(in_task(calls)).map(|index| calls[index].frame);
    under_a_framework(taken).filter(|frame| is_extractor(frame))?;
    under_a_framework(seen).filter(|frame| !is_extractor(frame))
}

fn in_task(path: &[Call]) -> &[Call] {
    &path[..path.iter().position(Call::is_task_root).unwrap_or(path.len())]
}

/// Code that a build script has written, such as tonic's, only passes a request on.
fn is_written_by_hand(call: &Call) -> bool {
    call.is_applications() && !paths::is_generated(&call.frame.file)
}

/// The outermost function beneath the innermost framework's.
fn handler(calls: &[Call]) -> Option<usize> {
    let first = calls.iter().position(is_written_by_hand)?;
    let framework = first + calls[first..].iter().position(is_web_framework)?;
    calls[..framework].iter().rposition(is_written_by_hand)
}

/// Outside a framework, it is the outermost function of the task. `keeper` is a place in `path`.
pub(super) fn of(path: &[Call], keeper: usize) -> Option<&'static Frame> {
    let calls = in_task(path);
    let spawn = calls.last().filter(|call| call.is_spawn());
    let is_spawned_block = |index: usize| {
        spawn.is_some_and(|spawn| {
            let Frame { file, line, .. } = calls[index].frame;
            let is_around = |first_line| (first_line..=*line).contains(&spawn.frame.line);
            spawn.frame.file == *file
                && signatures::of(calls, index).is_some_and(|it| is_around(it.first_line))
        })
    };
    let own: Vec<_> = (0..calls.len())
        .filter(|&index| is_written_by_hand(&calls[index]) && !calls[index].is_spawn())
        .collect();
    let only_starts_jobs = |index: usize| {
        let name = &calls[index].frame.function;
        name.ends_with("::main") || name.starts_with('{') || is_spawned_block(index)
    };
    let job = || own.iter().copied().rfind(|&index| index <= keeper || !only_starts_jobs(index));
    Some(calls[handler(calls).or_else(job)?].frame)
}

/// As it is written in the source, without what a route's macro has wrapped it in.
pub(super) fn name(entry: &Frame) -> String {
    let function = &*entry.function;
    // An inlined one may have no name. Its file keeps it apart from most others.
    if function.starts_with('{') {
        return format!("{function} in {}", entry.file);
    }
    if let Some((handler, _)) = function.split_once("::into_info") {
        return handler.to_owned();
    }
    let registered = function.split_once(" as actix_web::service::HttpServiceFactory>");
    registered.map_or(function, |(handler, _)| handler.trim_start_matches('<')).to_owned()
}

#[cfg(test)]
mod tests {
    use crate::stack::{Lookup::KnownOnly, Origin, Sighting};

    const AXUM: (usize, &str, &str, u32) = (0, "call", "/c/registry/src/i/axum-0.8.0/src/a.rs", 1);

    const fn app(function: &str, line: u32) -> (usize, &str, &str, u32) {
        (0, function, "src/entries.rs", line)
    }

    #[test]
    fn it_is_the_handler_beneath_a_framework_or_else_the_job_beneath_main() {
        for (frames, entry) in [
            (
                &[app("shop::db", 1), app("shop::pay", 2), AXUM, app("shop::log", 3), AXUM][..],
                "shop::pay",
            ),
            (&[app("shop::db", 1), app("shop::export", 4), app("shop::main", 5)], "shop::export"),
            (&[app("shop::main", 6)], "shop::main"),
            (&[app("{async fn}", 9), AXUM], "{async fn} in src/entries.rs"),
            (
                &[app("shop::db", 1), app("shop::pay::into_info::monomorphized_function", 7), AXUM],
                "shop::pay",
            ),
            (
                &[
                    app("<shop::pay as actix_web::service::HttpServiceFactory>::register::pay", 8),
                    AXUM,
                ],
                "shop::pay",
            ),
        ] {
            assert_eq!(Origin::made_up(frames).entry(KnownOnly).unwrap(), entry);
        }
    }

    #[test]
    fn an_extractors_is_the_handler_in_which_its_guard_is_seen() {
        let extractor = app("<shop::Db as FromRequestParts>::from_request_parts", 21);
        let taken = Origin::made_up(&[app("shop::connect", 20), extractor, AXUM]);
        let used = Origin::made_up(&[app("shop::load", 22), app("shop::refund", 23), AXUM]);
        taken.learn_from(used, Sighting::Use, KnownOnly);
        assert_eq!(
            (&*taken.entry(KnownOnly).unwrap(), taken.site(KnownOnly).line),
            ("shop::refund", 21)
        );
    }
}
