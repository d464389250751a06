//! Connecting from a process of its own, with its own variables and home folder.

use std::{
    env,
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Output},
};

use poolscope::{
    Builder, FromConnectionString, Manager,
    postgres::{Postgres, tokio_postgres::NoTls},
};
use poolscope_test_support::{PATIENCE, program};
use tempfile::TempDir;

const WHO: &str = "SELECT concat_ws(' ', current_user, current_database(), \
                   current_setting('application_name'), current_setting('TimeZone'), \
                   current_setting('DateStyle'), coalesce(version, 'plain'), client_dn) \
                   FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

pub(crate) type Variables<'a> = &'a [(&'a str, &'a str)];

/// As whom and how a client has connected, or why it has not.
pub(crate) type Login = Result<String, String>;

/// What the tests' other process does.
async fn tell(string: &str) -> Result<String, Box<dyn std::error::Error>> {
    if let Some(string) = string.strip_prefix("only read ") {
        let settings = Postgres::settings_in(&string.parse()?)?;
        return Ok(format!("{:?} {settings:?}", string.parse::<Postgres>()?.target()));
    }
    let builder = match string.strip_prefix("without a connector ") {
        Some(string) => Builder::<Postgres>::parse(string)?.map_manager(|it| it.tls(NoTls)),
        None => Builder::parse(string)?,
    };
    let pool = builder.connect_timeout(PATIENCE).retry_attempts(2).connect().await?;
    Ok(pool.query_one(WHO, &[]).await?.get(0))
}

/// A home folder, for processes that run the calling test as far as this.
pub(crate) struct Home(TempDir);

impl Home {
    pub(crate) fn new() -> Self {
        if let Ok(string) = env::var("CONNECT_TO") {
            let told = tokio::runtime::Runtime::new().unwrap().block_on(tell(&string));
            let has_failed = told.is_err();
            eprint!("{}", told.unwrap_or_else(|error| error.to_string()));
            std::process::exit(has_failed.into());
        }
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn write(&self, name: &str, contents: &str, mode: u32) {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    fn command(&self, program: PathBuf, variables: Variables<'_>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path()).env_clear().env("HOME", self.path());
        command.envs(env::vars_os().filter(|(name, _)| name == "LD_LIBRARY_PATH"));
        command.envs(variables.iter().copied());
        command
    }

    pub(crate) fn pool(&self, string: &str, variables: Variables<'_>) -> Login {
        let mut child = self.command(env::current_exe().unwrap(), variables);
        child.args(["--include-ignored", "--nocapture", "--exact"]);
        child.arg(std::thread::current().name().unwrap()).env("CONNECT_TO", string);
        let Output { status, stderr, .. } = child.output().unwrap();
        let told = String::from_utf8_lossy(&stderr).into_owned();
        assert!(!told.contains("hunter2"), "{string}: {told}");
        if status.success() { Ok(told) } else { Err(told) }
    }

    pub(crate) fn psql(&self, string: &str, variables: Variables<'_>) -> Login {
        let mut psql = self.command(program("psql"), variables);
        let output = psql.args(["-XAtqw", "-c", WHO, string]).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    #[track_caller]
    pub(crate) fn expect(&self, string: &str, variables: Variables<'_>, words: &str) {
        let (Ok(told) | Err(told)) = self.pool(string, variables);
        assert!(told.contains(words), "{string}: {told}");
    }
}
