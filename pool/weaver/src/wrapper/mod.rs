//! What this program does when Cargo calls it in the compiler's place.

mod built_in;
mod compile;
mod dep_info;
mod invocation;
mod shadow;
mod stacks;

use std::{
    env,
    ffi::OsString,
    io::{self, Write},
    os::unix::process::CommandExt,
    process::{Command, ExitCode},
};

use self::{
    compile::{Compiled, Refusal},
    dep_info::DepInfo,
    invocation::{Invocation, Unit, joined},
};
use crate::{
    configured::Tool,
    recipes::{self, Recipe, Role, Unfit},
    runtime::{self, Profile, Runtime},
    settings::Settings,
};

/// Acts in the place of the compiler or of rustdoc, if this process was started as that.
pub fn run_if_called() -> Option<ExitCode> {
    let mut arguments = env::args_os();
    let tool = Tool::linked_as(&arguments.next()?)?;
    let settings = Settings::inherited();
    let status = match tool {
        Tool::RustcWrapper => run_rustc(arguments.collect(), settings.as_ref()),
        Tool::Rustdoc => Err(rustdoc(settings.as_ref()).args(arguments).exec()),
    };
    Some(status.unwrap_or_else(|error| {
        tell(&format!("error: cannot run the compiler: {error}"));
        ExitCode::FAILURE
    }))
}

fn run_rustc(words: Vec<OsString>, settings: Option<&Settings>) -> io::Result<ExitCode> {
    let invocation = Invocation::new(settings.and_then(|it| it.inner_wrapper.clone()), words)?;
    match settings {
        Some(settings) => wrap(invocation, settings),
        None => hand_over(&invocation),
    }
}

fn rustdoc(settings: Option<&Settings>) -> Command {
    let theirs = settings.and_then(|settings| settings.rustdoc.clone());
    let mut rustdoc = Command::new(theirs.unwrap_or("rustdoc".into()));
    rustdoc.args(settings.into_iter().flat_map(search_paths));
    rustdoc
}

/// Lets a crate that depends on a woven one find the runtime. The compiler picks the right one by its hash.
fn search_paths(settings: &Settings) -> impl Iterator<Item = OsString> + use<> {
    runtime::folders(&settings.cache()).map(|it| joined("-Ldependency=", &it))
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
    let mut recipes = recipes::of(&unit.package, unit.is_local)
        .filter(|_| unit.is_the_package_itself())
        .peekable();
    if !invocation.toolchain().can_record() {
        if recipes.any(|recipe| recipe.role == Role::Pool) {
            warn(Role::Pool, &Failure::Target);
        }
        return hand_over(&invocation);
    }
    stacks::make_readable(&mut invocation, &unit, &settings.options);
    invocation.arguments.extend(search_paths(settings));
    if unit.is_local && invocation.links_a_program(&unit) && recipes.peek().is_none() {
        return built_in::compile(invocation, &unit).map(compile::code_of);
    }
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
            .is_ok_and(|notice| compile::woven(&invocation, &unit, &notice, None).is_ok());
    let status = if has_notice {
        ExitCode::SUCCESS
    } else {
        compile::code_of(invocation.command()?.status()?)
    };
    if status == ExitCode::SUCCESS {
        warn(role, &failure);
        if failure.may_pass() {
            let _ = have_it_tried_again(&unit);
        }
    }
    Ok(status)
}

/// Names a missing file among the crate's sources, so that Cargo does not keep this build of it.
fn have_it_tried_again(unit: &Unit) -> io::Result<()> {
    let mut sources = DepInfo::of(unit)?;
    sources.add_files([unit.out_dir.join("poolscope-tries-again")].into_iter());
    sources.save()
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
    if !unit.root.starts_with("src") {
        return Err(Unfit::Rearranged.into());
    }
    let woven = recipe.weave(&unit.folder, recipes::version(&unit.version))?;
    let (toolchain, profile) = (invocation.toolchain(), Profile::of(&unit.out_dir));
    let runtime = match recipe.role {
        Role::Pool => Runtime::for_a_pool(settings, &toolchain, profile),
        Role::Gives(_) => Runtime::get(settings, &toolchain, profile),
    };
    let runtime = runtime.map_err(Failure::Runtime)?;
    Ok(compile::woven(invocation, unit, &woven, Some(&runtime))?)
}
