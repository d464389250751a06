//! The runtime's three crates, as a workspace of their own.

use std::{fs, path::Path};

use toml::{Table, Value};

use crate::{
    Result,
    files::{self, Files},
};

/// Each one's folder in `runtime/`, and in the workspace.
const CRATES: [(&str, &str); 3] =
    [("instrument", "instrument"), ("exporters", "exporters"), ("hooks", "pool/hooks")];

pub(crate) fn files(runtime: &Path) -> Result<Files> {
    let source = Path::new("source");
    let table =
        |path: &Path| -> Result<Table> { Ok(fs::read_to_string(runtime.join(path))?.parse()?) };
    let mut files = Files::new();
    for (name, place) in CRATES {
        let mut manifest = table(&Path::new(name).join("manifest.toml"))?;
        manifest.retain(|key, _| !["dev-dependencies", "lints"].contains(&key));
        let left_out: &[&str] = match name {
            // The application's own Tokio and tracing are used. Only the viewer's side needs the macro.
            "instrument" => &["tokio", "tracing", "thiserror"],
            // The weaver has built it already.
            "exporters" => &["poolscope-instrument"],
            _ => &[],
        };
        if let Some(Value::Table(dependencies)) = manifest.get_mut("dependencies") {
            dependencies.retain(|key, _| !left_out.contains(&key));
        }
        files.insert(source.join(place).join("Cargo.toml"), manifest.to_string().into());
        files
            .extend(files::read(&runtime.join(name).join("src"), &source.join(place).join("src"))?);
    }
    let mut root = table(Path::new("workspace.toml"))?;
    root.retain(|key, _| key == "workspace");
    let workspace =
        root.get_mut("workspace").and_then(Value::as_table_mut).ok_or("no workspace")?;
    workspace.retain(|key, _| ["package", "dependencies"].contains(&key));
    files.insert(source.join("Cargo.toml"), root.to_string().into());
    files.insert(source.join("Cargo.lock"), fs::read(runtime.join("lock.toml"))?);
    Ok(files)
}
