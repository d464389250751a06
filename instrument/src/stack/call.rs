//! One frame of a resolved stack.

use super::names;
use crate::model::{Frame, FrameRole, Site};

/// The function of the frame that stands for the line which spawned a task.
pub(super) const SPAWN: &str = "{spawn}";

#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub(crate) address: usize,
    pub(crate) frame: &'static Frame,
}

/// Of the function that makes a call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Signature {
    /// Whether what it returns can own a pooled connection, if that is known.
    pub(super) returns_guard: Option<bool>,
    pub(super) first_line: u32,
}

impl Call {
    /// Whether it is a known line of the application's.
    pub(crate) fn is_applications(&self) -> bool {
        self.frame.role == FrameRole::Application && self.frame.line > 0
    }

    /// Whether it is the scheduler's, beyond which a stack says nothing of its task.
    pub(crate) fn is_task_root(&self) -> bool {
        let Frame { file, function, .. } = self.frame;
        let in_file = file.split_once("src/runtime/task/").map(|(_, module)| module);
        // A `JoinHandle` is awaited from within a task.
        in_file
            .or(function.strip_prefix("tokio::runtime::task::"))
            .is_some_and(|module| !module.starts_with("join"))
    }

    pub(crate) fn is_spawn(&self) -> bool {
        self.frame.function == SPAWN
    }

    /// Whether the compiler has written it, to drop a value.
    pub(crate) fn is_drop(&self) -> bool {
        ["drop_in_place", "drop_glue"].iter().any(|name| self.frame.function.contains(name))
    }

    /// The name of a dependency's package, or without line tables, of its crate.
    pub(crate) fn package(&self) -> Option<&'static str> {
        let Frame { file, function, role, .. } = self.frame;
        let Some((folder, _)) = file.split_once('/') else { return names::crate_of(function) };
        let version = folder.match_indices('-').map(|(at, _)| at).find(|&at| {
            folder[at + 1..].split_once('.').is_some_and(|(major, _)| major.parse::<u32>().is_ok())
        });
        (*role != FrameRole::Application).then(|| &folder[..version.unwrap_or(folder.len())])
    }

    pub(crate) fn is_in_function_of(&self, other: &Frame) -> bool {
        self.frame.function == other.function && self.frame.file == other.file
    }

    pub(crate) fn site(&self) -> Site {
        Site::new(&*self.frame.file, self.frame.line)
    }
}

pub(super) fn lone_frame(site: &Site) -> Frame {
    let (file, line) = (site.file.to_string(), site.line);
    Frame { function: String::new(), file, line, role: FrameRole::Application }
}
