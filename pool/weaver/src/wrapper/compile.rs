//! Compiles a crate's woven copy so that Cargo takes it for the original.

use std::{
    env,
    io::{self, BufRead, BufReader, Write},
    path::PathBuf,
    process::{ExitCode, ExitStatus, Stdio},
};

use serde::Deserialize;

use super::{
    dep_info::DepInfo,
    invocation::{Invocation, Unit, joined},
    shadow::Shadow,
    stacks,
};
use crate::{edit::OUR_NAME, recipes::Woven, runtime::Runtime};

pub(super) struct Compiled;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("this version does not compile with the edits: {0}")]
    Compiler(String),
    #[error("its copy cannot be compiled: {0}")]
    Machine(#[from] io::Error),
}

/// A line of the compiler's JSON output.
#[derive(Default, Deserialize)]
struct Message {
    artifact: Option<PathBuf>,
    level: Option<String>,
    message: Option<String>,
    #[serde(default)]
    spans: Vec<Span>,
}

#[derive(Deserialize)]
struct Span {
    file_name: PathBuf,
    line_start: u32,
}

/// `runtime` has the library that the edits call, if they call any.
pub(super) fn woven(
    original: &Invocation,
    unit: &Unit,
    woven: &Woven,
    runtime: Option<&Runtime>,
) -> Result<Compiled, Refusal> {
    let shadow = Shadow::new(unit, woven)?;
    let mut invocation = original.clone();
    for argument in invocation.arguments.iter_mut().filter(|argument| **argument == unit.source) {
        *argument = shadow.package.join(&unit.root).into();
    }
    invocation.remove("--cap-lints", "");
    invocation.arguments.push("--cap-lints=allow".into());
    let seeming_top = original.remapped(&shadow.original_top);
    invocation.remap(&shadow.top, &seeming_top);
    invocation.remap(&shadow.package, &original.remapped(&stacks::seeming_place(unit)));
    if let Some(runtime) = runtime {
        invocation.arguments.extend(runtime.folders().map(|it| joined("-Ldependency=", it)));
        for file in runtime.hooks() {
            invocation
                .arguments
                .extend(["--extern".into(), joined(&format!("{OUR_NAME}="), &file)]);
        }
    }

    let mut compiler = invocation.command()?.stderr(Stdio::piped()).spawn()?;
    let (mut held_back, mut first_error) = (Vec::new(), None);
    for line in
        compiler.stderr.take().into_iter().flat_map(|output| BufReader::new(output).split(b'\n'))
    {
        let mut line = line?;
        line.push(b'\n');
        let message: Message = serde_json::from_slice(&line).unwrap_or_default();
        // Cargo starts on the crates that depend on this one as soon as it reads of its metadata.
        if message.artifact.is_some() {
            io::stderr().write_all(&line)?;
        } else {
            first_error = first_error.or_else(|| message.into_error());
            held_back.extend(line);
        }
    }
    let status = compiler.wait()?;
    if !status.success() {
        return Err(first_error
            .map_or_else(|| io::Error::other(status.to_string()).into(), Refusal::Compiler));
    }
    let mut sources = DepInfo::of(unit)?;
    // The copy is about to go, and a change of the original must cause a new build.
    sources.move_folder(&shadow.top, &shadow.original_top);
    if let Some(runtime) = runtime {
        sources.add_files(runtime.files());
        for name in runtime.variables() {
            sources.add_variable(name, &env::var(name).unwrap_or_default());
        }
    }
    sources.save()?;
    io::stderr().write_all(&held_back)?;
    Ok(Compiled)
}

impl Message {
    fn into_error(self) -> Option<String> {
        let message = self.message.filter(|_| self.level.as_deref() == Some("error"))?;
        // One with no place, such as a full disk, is the machine's.
        let Span { file_name, line_start } = self.spans.first()?;
        Some(format!("{}:{line_start}: {message}", file_name.file_name()?.display()))
    }
}

pub(super) fn code_of(status: ExitStatus) -> ExitCode {
    status.code().and_then(|code| u8::try_from(code).ok()).map_or(ExitCode::FAILURE, ExitCode::from)
}
