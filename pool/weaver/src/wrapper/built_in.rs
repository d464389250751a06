//! Links the settings of `poolscope.toml` into a program, as an object file that the core reads.

use std::{
    env, fs, io,
    path::Path,
    process::{Command, ExitStatus},
};

use super::{
    dep_info::DepInfo,
    invocation::{Invocation, Unit, joined},
};
use crate::{runtime::output_of, settings::BUILT_IN_VARIABLE};

/// Compiles one of the application's programs. Cargo does that again whenever the settings change.
pub(super) fn compile(mut invocation: Invocation, unit: &Unit) -> io::Result<ExitStatus> {
    let settings = env::var(BUILT_IN_VARIABLE).unwrap_or_default();
    let object = unit.out_dir.join(format!("poolscope-{}.o", unit.stem));
    if !settings.is_empty() {
        write_object(&invocation, &settings, &object)?;
        invocation.arguments.push(joined("-Clink-arg=", &object));
    }
    let status = invocation.command()?.status();
    let _ = fs::remove_file(object);
    if let (Ok(true), Ok(mut sources)) =
        (status.as_ref().map(ExitStatus::success), DepInfo::of(unit))
    {
        sources.add_variable(BUILT_IN_VARIABLE, &settings);
        sources.save()?;
    }
    status
}

fn write_object(invocation: &Invocation, settings: &str, object: &Path) -> io::Result<()> {
    let (source, toolchain) = (object.with_extension("rs"), invocation.toolchain());
    let bytes = [settings.as_bytes(), &[0]].concat();
    let definition = format!("pub static poolscope_built_in: [u8; {}] = {bytes:?};", bytes.len());
    fs::write(&source, format!("#![no_std] #[no_mangle] {definition}"))?;
    let mut rustc = Command::new(toolchain.rustc);
    rustc.args(["--crate-name=built_in", "--crate-type=lib", "--emit=obj", "-Ccodegen-units=1"]);
    rustc.args(toolchain.target.map(|target| format!("--target={target}")));
    let compiled = output_of(rustc.arg(&source).arg("-o").arg(object));
    fs::remove_file(source).and(compiled.map(drop))
}
