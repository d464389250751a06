//! What this program does when Cargo calls it in the compiler's place.

mod compile;
mod invocation;
mod shadow;
mod stacks;

use std::{
    env,
    ffi::OsStr,
    io::{self, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::ExitCode,
};

use self::{
    compile::{Compiled, Refusal},
    invocation::{Invocation, Unit},
};
use crate::{
    recipes::{self, Recipe, Role, Unfit},
    runtime::Runtime,
    settings::Settings,
};

/// The name of the link by which Cargo calls this program.
pub(crate) const NAME: &str = "poolscope-rustc";

pub(crate) fn is_named_by(program: &OsStr) -> bool {
    Path::new(program).file_name().is_some_and(|name| name == NAME)
}

/// Acts as the compiler's wrapper, if this process was started as that.
pub fn run_if_called() -> Option<ExitCode> {
    let mut arguments = env::args_os();
    if !is_named_by(&arguments.next()?) {
        return None;
    }
    let settings = Settings::inherited();
    let inner_wrapper = settings.as_ref().and_then(|settings| settings.inner_wrapper.clone());
    let status =
        Invocation::new(inner_wrapper, arguments.collect()).and_then(
            |invocation| match &settings {
                Some(settings) => wrap(invocation, settings),
                None => hand_over(&invocation),
            },
        );
    Some(status.unwrap_or_else(|error| {
        tell(&format!("error: cannot run the compiler: {error}"));
        ExitCode::FAILURE
    }))
}

/// Cargo shows such a line now, and again whenever it finds the crate up to date.
fn tell(line: &str) {
    let line: String = line.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let _ = writeln!(io::stderr(), "poolscope: {line}");
}

fn hand_over(invocation: &Invocation) -> io::Result<ExitCode> {
    Err(invocation.command()?.exec())
}

fn wrap(mut invocation: Invocation, settings: &Settings) -> io::Result<ExitCode> {
    if invocation.asks_for_version() {
        // Cargo names its outputs by this text, so woven and plain ones lie side by side.
        let status = invocation.command()?.status()?;
        writeln!(io::stdout(), "poolscope: {}", settings.options.salt())?;
        return Ok(compile::code_of(status));
    }
    let Some(unit) = invocation.unit() else { return hand_over(&invocation) };
    let name = format!("{} {}", unit.package, unit.version);
    let warn = |role, failure: &Failure| match role {
        Role::Pool => tell(&format!(
            "warning: {name} is not instrumented, so its pools are not seen: {failure}"
        )),
        Role::Gives(lost) => tell(&format!(
            "warning: {name} is not wholly instrumented, which costs {lost}: {failure}"
        )),
    };
    let mut recipes = recipes::of(&unit.package).filter(|_| unit.is_the_package_itself());
    if !invocation.toolchain().can_record() {
        if recipes.any(|recipe| recipe.role == Role::Pool) {
            warn(Role::Pool, &Failure::Target);
        }
        return hand_over(&invocation);
    }
    stacks::make_readable(&mut invocation, &unit, &settings.options);
    let mut failed: Option<(Role, Failure)> = None;
    for recipe in recipes {
        match weave(&invocation, &unit, &recipe, settings) {
            Ok(Compiled) if recipe.role == Role::Pool => tell(&format!("instrumented {name}")),
            Ok(Compiled) => failed.iter().for_each(|(role, failure)| warn(*role, failure)),
            Err(failure) => {
                failed = Some((recipe.role, failure));
                continue;
            }
        }
        return Ok(ExitCode::SUCCESS);
    }
    let Some((role, failure)) = failed else { return hand_over(&invocation) };
    let has_notice = role == Role::Pool
        && recipes::notice(&unit.folder, &unit.root, &name, &failure.to_string())
            .is_ok_and(|notice| compile::woven(&invocation, &unit, &notice, &[]).is_ok());
    let status = if has_notice {
        ExitCode::SUCCESS
    } else {
        compile::code_of(invocation.command()?.status()?)
    };
    if status == ExitCode::SUCCESS {
        warn(role, &failure);
        if failure.may_pass() {
            let _ = compile::have_it_tried_again(&unit);
        }
    }
    Ok(status)
}

/// Why a crate is compiled as it is.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("its target has no operating system")]
    Target,
    #[error("poolscope's recorder cannot be built: {0}")]
    Runtime(io::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl Failure {
    /// Whether it is the machine's, such as a full disk or a missing network, and not the crate's.
    fn may_pass(&self) -> bool {
        matches!(self, Self::Runtime(_) | Self::Refused(Refusal::Machine(_)))
    }
}

fn weave(
    invocation: &Invocation,
    unit: &Unit,
    recipe: &Recipe,
    settings: &Settings,
) -> Result<Compiled, Failure> {
    let woven = recipe.weave(&unit.folder, unit.version_numbers())?;
    let hooks = Runtime::get(settings, &invocation.toolchain())
        .and_then(|runtime| runtime.install(&unit.out_dir))
        .map_err(Failure::Runtime)?;
    Ok(compile::woven(invocation, unit, &woven, &hooks)?)
}
