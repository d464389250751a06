//! libpq's password file. It is read for each login, so that a new password takes effect.

use std::{env, fs, io, path::PathBuf};

use tokio_postgres::{Config, config::Host};

/// Where libpq looks for a server, as each system's packages build it.
pub(in crate::postgres) const DEFAULT_HOST: &str = if cfg!(target_os = "linux") {
    "/var/run/postgresql"
} else if cfg!(unix) {
    "/tmp"
} else {
    "localhost"
};

#[derive(Clone)]
pub(in crate::postgres) struct Passfile(Option<PathBuf>);

impl Passfile {
    /// The one at `path`, else the user's own.
    pub(in crate::postgres) fn at(path: Option<String>) -> Self {
        let own = || match env::var_os("APPDATA").filter(|_| cfg!(windows)) {
            Some(folder) => Some(PathBuf::from(folder).join("postgresql/pgpass.conf")),
            None => Some(env::home_dir()?.join(".pgpass")),
        };
        Self(path.map(PathBuf::from).or_else(own))
    }

    /// The password for the one host of `config`. An error says why a file was passed over. Blocks.
    pub(super) fn password(&self, config: &Config) -> Result<Option<String>, String> {
        let Some(path) = &self.0 else { return Ok(None) };
        let text = match fs::read(path) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(format!("{} cannot be read: {error}", path.display())),
        };
        #[cfg(unix)]
        if fs::metadata(path).is_ok_and(|it| std::os::unix::fs::MetadataExt::mode(&it) & 0o77 != 0)
        {
            let path = path.display();
            return Err(format!("{path} is ignored, as others may read it; `chmod 600` it"));
        }
        let hosts = match config.get_hosts().first() {
            Some(Host::Tcp(name)) => vec![name.clone()],
            #[cfg(unix)]
            Some(Host::Unix(folder)) => {
                // Anyone may have a socket in another folder, so `localhost` does not stand for it.
                let is_usual = folder.as_os_str() == DEFAULT_HOST;
                let alias = is_usual.then(|| "localhost".to_owned());
                [folder.display().to_string()].into_iter().chain(alias).collect()
            }
            None => Vec::new(),
        };
        let port = config.get_ports().first().unwrap_or(&5432).to_string();
        let user = config.get_user().map(str::to_owned).or_else(|| whoami::username().ok());
        let user = user.unwrap_or_default();
        let database = config.get_dbname().unwrap_or(&user);
        Ok(text.lines().find_map(|line| {
            hosts.iter().find_map(|host| password_in(line, [host, &port, database, &user]))
        }))
    }
}

/// A line is `host:port:database:user:password`, where `*` stands for anything.
fn password_in(mut line: &str, wanted: [&str; 4]) -> Option<String> {
    for wanted in wanted {
        line = match line.strip_prefix("*:") {
            Some(rest) => rest,
            None => Some(field(line)).filter(|(field, _)| field == wanted)?.1?,
        };
    }
    Some(field(line).0)
}

/// The first field without its escapes, and what follows its `:`.
fn field(line: &str) -> (String, Option<&str>) {
    let (mut chars, mut field) = (line.chars(), String::new());
    while let Some(c) = chars.next() {
        match c {
            ':' => return (field, Some(chars.as_str())),
            '\\' => field.push(chars.next().unwrap_or(c)),
            _ => field.push(c),
        }
    }
    (field, None)
}

#[cfg(test)]
mod tests {
    use super::password_in;

    #[test]
    fn a_line_gives_its_password_only_where_every_field_matches() {
        for (line, password) in [
            (r"\:\:1:5432:shop:ann:a\:b\\c", Some(r"a:b\c")),
            ("*:*:*:*:any:rest", Some("any")),
            ("*:5433:*:*:port", None),
            (r"*:*:\*:*:star", None),
            ("#*:*:*:*:comment", None),
            ("*:*:*:ann", None),
        ] {
            assert_eq!(password_in(line, ["::1", "5432", "shop", "ann"]).as_deref(), password);
        }
    }
}
