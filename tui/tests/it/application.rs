//! Applications to attach to: this test binary again, in a role that a variable names.

use std::{
    env,
    io::{self, BufRead, BufReader},
    panic::Location,
    path::Path,
    process::{self, Child, Command, Output, Stdio},
    time::Duration,
};

use poolscope_instrument::{
    Threshold,
    model::Kind,
    recorder::{AcquireMode, Checkout, PoolSpec, Recorder},
};
use poolscope_test_support::{wait_for, wait_until};
use rustix::process::{Pid, Signal, kill_process};

const ROLE: &str = "TEST_ROLE";
const POOL_NAME: &str = "TEST_POOL";
const READY: &str = "the application is ready";
/// The test whose first line takes up the role.
const ENTRY: &str = "application::an_application_is_listed_while_it_runs";

pub(crate) const LEAKING_CODE: &str = "let forgotten = take(pool);";

/// The line of [`LEAKING_CODE`], as `file:line`.
pub(crate) fn leaking_site() -> String {
    let is_leak = |line: &str| line.trim() == LEAKING_CODE;
    let index = include_str!("application.rs").lines().position(is_leak).unwrap();
    format!("{}:{}", file!(), index + 1)
}

#[track_caller]
fn take(pool: &Recorder) -> Checkout {
    pool.grant(&pool.caller(Location::caller(), AcquireMode::Trying))
}

fn leak(pool: &Recorder, meanwhile: impl FnOnce()) {
    let forgotten = take(pool);
    forgotten.set_hold_threshold(Duration::from_millis(1));
    let is_reported =
        |finding: &poolscope_instrument::model::Finding| finding.kind == Kind::LongHold;
    wait_until("the finding", || poolscope_instrument::snapshot().findings.iter().any(is_reported));
    meanwhile();
}

fn play(role: &str) -> ! {
    let name = Some(env::var(POOL_NAME).unwrap_or("orders".into()));
    let spec = PoolSpec { library: "test", name, max: Some(1), ..PoolSpec::default() };
    let pool = Recorder::new(spec, Location::caller());
    match role {
        "healthy" => drop(take(&pool)),
        "leaks-once" => leak(&pool, || ()),
        "hangs" => {
            poolscope_instrument::set_threshold(Threshold::Waiting, Duration::from_millis(1));
            // The runtime's only thread blocks, so the runtime is frozen throughout.
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            runtime.block_on(async {
                leak(&pool, || {
                    std::thread::scope(|scope| {
                        scope.spawn(|| {
                            let _waiter =
                                pool.ask(&pool.caller(Location::caller(), AcquireMode::Blocking));
                            println!("{READY}");
                            let _until_the_test_ends = io::read_to_string(io::stdin());
                        });
                    });
                });
            });
        }
        "crowded" => {
            // Enough waiters that one snapshot overflows a socket's buffer.
            let pools = [(); 8].map(|()| Recorder::new(PoolSpec::default(), Location::caller()));
            let ask =
                |pool: &Recorder| pool.ask(&pool.caller(Location::caller(), AcquireMode::Blocking));
            let _waiters: Vec<_> = pools.iter().cycle().take(8_000).map(ask).collect();
            std::thread::spawn(move || {
                loop {
                    drop(take(&pool));
                    std::thread::sleep(Duration::from_millis(5));
                }
            });
            println!("{READY}");
            let _until_the_test_ends = io::read_to_string(io::stdin());
        }
        other => panic!("no role {other}"),
    }
    poolscope_instrument::flush();
    process::exit(0)
}

/// A folder of sockets that only one test uses.
pub(crate) struct Machine(tempfile::TempDir);

impl Machine {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn folder(&self) -> &Path {
        self.0.path()
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        let inherited = env::vars_os().map(|(name, _)| name);
        for name in inherited.filter(|name| name.to_string_lossy().starts_with("POOLSCOPE")) {
            command.env_remove(name);
        }
        command.env("POOLSCOPE_DIR", self.folder().join("sockets")).env_remove("GITHUB_WORKSPACE");
        command.env("POOLSCOPE_CACHE_DIR", self.folder().join("cache"));
        command
    }

    pub(crate) fn poolscope(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_poolscope"));
        command.args(arguments);
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.poolscope(arguments))
    }

    /// Starts an application whose only connection has leaked, and which has a waiter.
    pub(crate) fn start(&self, pool: &str) -> Application {
        self.start_with(pool, &[])
    }

    pub(crate) fn start_with(&self, pool: &str, variables: &[(&str, &str)]) -> Application {
        self.start_as("hangs", pool, variables)
    }

    pub(crate) fn start_as(
        &self,
        role: &str,
        pool: &str,
        variables: &[(&str, &str)],
    ) -> Application {
        let mut command = self.command("sh");
        command.args(["-c", &format!("exec {}", in_role(role))]).env(POOL_NAME, pool);
        command.envs(variables.iter().copied());
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut application = Application(piped.spawn().unwrap());
        let mut lines = BufReader::new(application.0.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains(READY)), "the application failed");
        let pid = application.pid().to_string();
        wait_until("its socket", || self.run(&["snapshot", "--pid", &pid]).code == 0);
        application
    }
}

/// A shell command that runs an application in `role`.
pub(crate) fn in_role(role: &str) -> String {
    let program = env::current_exe().unwrap();
    let program = shlex::try_quote(program.to_str().unwrap()).unwrap();
    format!("env {ROLE}={role} {program} --exact {ENTRY} --nocapture")
}

/// Killed when dropped, which leaves its socket behind.
pub(crate) struct Application(Child);

impl Application {
    pub(crate) fn pid(&self) -> u32 {
        self.0.id()
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// What a command printed.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Ran {
    pub(crate) fn of(command: &mut Command) -> Self {
        Self::from(command.output().unwrap())
    }

    /// Checks the exit status, and that each text is in the output or the messages.
    #[track_caller]
    pub(crate) fn expect(self, code: i32, texts: &[&str]) -> Self {
        let missing =
            texts.iter().find(|&&text| !self.out.contains(text) && !self.err.contains(text));
        assert_eq!((self.code, missing), (code, None), "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let [out, err] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        Self { code: output.status.code().expect("not killed"), out, err }
    }
}

#[test]
fn an_application_is_listed_while_it_runs() {
    if let Ok(role) = env::var(ROLE) {
        play(&role);
    }
    let machine = Machine::new();
    let application = machine.start("orders");
    let listed = wait_for("the verdict", || {
        let listed = machine.run(&["list", "--json"]).expect(0, &[]).json();
        (listed[0]["severity"] == "critical").then_some(listed)
    });
    assert_eq!(
        (&listed[0]["pid"], &listed[0]["pools"][0]),
        (&application.pid().into(), &"orders".into())
    );
    machine.run(&["list"]).expect(0, &[&application.pid().to_string(), "critical"]);

    drop(application);
    assert_eq!(machine.run(&["list"]).expect(0, &["no application"]).out, "");
    assert_eq!(machine.run(&["list", "--json"]).out, "[]\n");
}
