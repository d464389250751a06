//! Packs the runtime's source, and that of its dependencies, into an archive that the weaver carries.
//!
//! `runtime/` has links to that source, because a published crate cannot reach outside its folder.
//! The archive has:
//! - `source/`, the runtime as a workspace that takes its dependencies from the registry;
//! - `sealed/`, the same without exporters, with all that it needs. It builds with no network.

mod files;
mod sealed;
mod source;

use std::{
    env, fs,
    hash::{DefaultHasher, Hash, Hasher},
    path::{Path, PathBuf},
};

use flate2::{Compression, write::GzEncoder};

use crate::files::Files;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=runtime");
    println!("cargo::rerun-if-changed=src");
    if env::var_os("CARGO_CFG_UNIX").is_none() {
        return Ok(());
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("Cargo sets OUT_DIR")?);
    let mut files = source::files(Path::new("runtime"))?;
    match sealed::files(&files, &out.join("staged")) {
        Ok(sealed) => files.extend(sealed),
        Err(error) => println!(
            "cargo::warning=`poolscope run` will need the registry at its first use: {}",
            error.to_string().replace('\n', " ")
        ),
    }
    // It changes with every dependency of the workspace, most of which the runtime lacks.
    let hashed = files.iter().filter(|(path, _)| !path.ends_with("Cargo.lock"));
    let builder = files::read(Path::new("src/runtime"), Path::new(""))?;
    println!("cargo::rustc-env=RUNTIME_HASH={:016x}", hash((hashed.collect::<Vec<_>>(), builder)));
    println!(
        "cargo::rustc-env=WEAVER_HASH={:016x}",
        hash(files::read(Path::new("src"), Path::new(""))?)
    );
    fs::write(out.join("runtime.tar.gz"), archive(&files)?)?;
    Ok(())
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn archive(files: &Files) -> Result<Vec<u8>> {
    let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::new(4)));
    for (path, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o600);
        archive.append_data(&mut header, path, bytes.as_slice())?;
    }
    Ok(archive.into_inner()?.finish()?)
}
