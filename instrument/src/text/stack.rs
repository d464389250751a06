//! A stack with the noise folded away.

use std::fmt;

use super::{plural, printable};
use crate::model::{Frame, FrameRole};

/// One line of a folded stack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StackLine<'a> {
    /// A frame worth reading.
    Frame(&'a Frame),
    /// This many frames that are not.
    Folded(usize),
}

/// Keeps the application's frames and folds each run of others.
///
/// A stack without application frames keeps those of its libraries.
pub fn fold_stack(stack: &[Frame]) -> Vec<StackLine<'_>> {
    let has = |role| stack.iter().any(|frame| frame.role == role);
    let shown = [FrameRole::Application, FrameRole::Library].into_iter().find(|&role| has(role));
    let is_shown = |frame: &Frame| shown.is_none_or(|role| frame.role == role);
    let mut lines = Vec::new();
    for frame in stack.iter().skip_while(|frame| !is_shown(frame)) {
        // An attribute such as `#[instrument]` makes a function seem to call itself.
        let is_wrapper = matches!(
            lines[..],
            [.., StackLine::Frame(&Frame { ref function, ref file, line, .. }), StackLine::Folded(1)]
                if (function, file) == (&frame.function, &frame.file) && frame.line < line
        );
        match lines.last_mut() {
            _ if is_wrapper => drop(lines.pop()),
            _ if is_shown(frame) => lines.push(StackLine::Frame(frame)),
            Some(StackLine::Folded(count)) => *count += 1,
            _ => lines.push(StackLine::Folded(1)),
        }
    }
    lines
}

/// Writes the folded stack, each line after a line break and `indent`.
pub(crate) fn write_stack(out: &mut impl fmt::Write, stack: &[Frame], indent: &str) -> fmt::Result {
    for line in fold_stack(stack) {
        write!(out, "\n{indent}")?;
        match line {
            StackLine::Folded(count) => write!(out, "... {}", plural(count, "library frame"))?,
            StackLine::Frame(Frame { function, file, line, .. }) => {
                match (printable(function), printable(file)) {
                    (function, file) if file.is_empty() => write!(out, "{function}")?,
                    (function, file) if function.is_empty() => write!(out, "{file}:{line}")?,
                    (function, file) => write!(out, "{function} at {file}:{line}")?,
                }
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn application_frames_lead_and_the_rest_is_counted() {
        use FrameRole::*;
        let frame = |(line, role)| Frame { function: "f".into(), file: "a.rs".into(), line, role };
        let stack = [(1, Runtime), (2, Application), (3, Library), (4, Runtime), (5, Application)];
        let mut text = String::new();
        write_stack(&mut text, &stack.map(frame), "").unwrap();
        assert_eq!(text, "\nf at a.rs:2\n... 2 library frames\nf at a.rs:5");
        let wrapped = [(9, Application), (3, Runtime), (7, Application)].map(frame);
        assert_eq!(fold_stack(&wrapped), [StackLine::Frame(&wrapped[0])]);
    }
}
