//! libpq's service file, which gives a name to a set of parameters.

use std::{env, fs, path::PathBuf};

use crate::ConfigError;

/// The keys and values of the section `[name]`, in the first file that has one.
pub(super) fn section(name: &str) -> Result<Vec<(String, String)>, ConfigError> {
    let own = env::var_os("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| Some(env::home_dir()?.join(".pg_service.conf")));
    let shared = env::var_os("PGSYSCONFDIR").map(|it| PathBuf::from(it).join("pg_service.conf"));
    let (heading, mut searched) = (format!("[{name}]"), Vec::new());
    for path in own.into_iter().chain(shared) {
        let text = fs::read_to_string(&path).unwrap_or_default();
        let lines = (1..).zip(text.lines().map(str::trim));
        let mut lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        if lines.any(|(_, line)| line == heading) {
            let pair = |(number, line): (usize, &str)| {
                let (key, value) = line.split_once('=').ok_or_else(|| {
                    ConfigError::new(format!("line {number} of {} has no `=`", path.display()))
                })?;
                Ok((key.trim().to_owned(), value.trim().to_owned()))
            };
            return lines.take_while(|(_, line)| !line.starts_with('[')).map(pair).collect();
        }
        searched.push(path.display().to_string());
    }
    Err(ConfigError::new(format!("there is no service {heading} in {}", searched.join(" or "))))
}
