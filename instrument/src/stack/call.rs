//! One frame of a resolved stack.

use crate::model::{Frame, FrameRole, Site};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub(crate) address: usize,
    pub(crate) frame: &'static Frame,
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

    pub(crate) fn is_in_function_of(&self, other: &Frame) -> bool {
        self.frame.function == other.function && self.frame.file == other.file
    }

    pub(crate) fn site(&self) -> Site {
        Site::new(&*self.frame.file, self.frame.line)
    }

    #[cfg(test)]
    pub(super) fn made_up(address: usize, function: &str, file: &str, line: u32) -> Self {
        let (role, file) = super::paths::classify(file, None);
        Self {
            address,
            frame: Box::leak(Box::new(Frame {
                function: function.into(),
                file: file.into(),
                line,
                role,
            })),
        }
    }
}

pub(super) fn lone_frame(site: &Site) -> Frame {
    let (file, line) = (site.file.to_string(), site.line);
    Frame { function: String::new(), file, line, role: FrameRole::Application }
}
