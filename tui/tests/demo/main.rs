//! The demo, end to end: a leak is caught, blamed on its line, shown live and exported.
#![cfg(unix)]

#[path = "../it/terminal.rs"]
mod terminal;

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    process::{Child, Command},
};

use poolscope::model::{Finding, Kind, PoolSnapshot, Severity, Snapshot, Status};
use poolscope_test_support::{Postgres, wait_for, wait_until};
use tempfile::TempDir;
use terminal::Terminal;

struct Demo {
    process: Child,
    folder: TempDir,
}

fn poolscope(folder: &TempDir) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolscope"));
    command
        .env("POOLSCOPE_DIR", folder.path())
        .env("POOLSCOPE_REPORT", folder.path().join("report"));
    command
}

impl Demo {
    fn start(arguments: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let log = fs::File::create(folder.path().join("log")).unwrap();
        let mut command = poolscope(&folder);
        command.args(["demo", "--headless"]).args(arguments);
        Self {
            process: command.stderr(log.try_clone().unwrap()).stdout(log).spawn().unwrap(),
            folder,
        }
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.folder.path().join(file)).unwrap_or_default()
    }

    fn findings(&self) -> Vec<Finding> {
        let report = self.read("report");
        let whole_lines = report.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole_lines.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn finding(&self, kind: Kind) -> Finding {
        let is_wanted =
            |finding: &Finding| finding.kind == kind && finding.severity > Severity::Info;
        wait_for(kind.as_str(), || self.findings().into_iter().find(is_wanted))
    }

    fn pool(&self) -> PoolSnapshot {
        let output = poolscope(&self.folder).args(["snapshot", "--json"]).output().unwrap();
        serde_json::from_slice::<Snapshot>(&output.stdout).unwrap().pools.remove(0)
    }

    /// Total, idle and waiting, as `/metrics` has them.
    fn scrape(&self) -> [usize; 3] {
        let log = self.read("log");
        let address = log.split_once("http://").unwrap().1.split_once('/').unwrap().0;
        let (mut stream, mut page) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        let series = [
            ("poolscope_pool_size{", ""),
            ("db_client_connection_count{", r#"db_client_connection_state="idle""#),
            ("db_client_connection_pending_requests{", ""),
        ];
        series.map(|(name, label)| {
            let line = page.lines().find(|line| line.starts_with(name) && line.contains(label));
            line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
        })
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The first checkout in the handler `name`.
fn checkout_in(name: &str) -> String {
    let lines = (1..).zip(include_str!("../../src/demo/handlers.rs").lines());
    let mut body = lines.skip_while(|(_, line)| !line.contains(&format!("fn {name}(")));
    format!(
        "tui/src/demo/handlers.rs:{}",
        body.find(|(_, line)| line.contains(".get()")).unwrap().0
    )
}

/// `while_dry` gets the pool's total.
fn the_leak_is_named_everywhere(database: &[&str], while_dry: impl Fn(usize) -> bool) -> Demo {
    let demo = Demo::start(&[&["--prometheus", "127.0.0.1:0"], database].concat());
    let line = checkout_in("pay");
    let long_hold = demo.finding(Kind::LongHold);
    assert_eq!(long_hold.site.to_string(), line);
    assert!(long_hold.stack[0].function.ends_with("::pay"), "{long_hold}");
    wait_until("the log", || demo.read("log").contains(&format!("--> {line}")));

    let mut dashboard = Terminal::run(&poolscope(&demo.folder), 100, 30);
    dashboard.wait_for(" DRY ");
    dashboard.wait_for(&line);
    dashboard.press("q");
    assert!(dashboard.wait_for_clean_exit().success());

    assert!(demo.finding(Kind::Waiting).evidence.lasted_ms >= Some(5_000));
    let timeout = demo.finding(Kind::Timeout);
    assert_eq!((timeout.cause, timeout.site.to_string()), (Some(Kind::LongHold), line));
    wait_until("/metrics, the snapshot and the server to agree", || {
        let (counts, scraped) = (demo.pool().counts, demo.scrape());
        scraped == [counts.total, counts.idle, counts.waiting]
            && counts.waiting > 0
            && while_dry(counts.total)
    });

    let is_closed =
        |finding: &Finding| finding.id == long_hold.id && finding.status == Status::Ended;
    wait_until("the pool to recover", || {
        demo.findings().iter().any(is_closed) && demo.pool().counts.idle > 0
    });
    demo
}

#[test]
fn on_sqlite_the_leak_is_named_everywhere_and_comes_round_again() {
    let demo = the_leak_is_named_everywhere(&[], |total| total == 8);
    wait_until("the next round", || demo.pool().overdue > 0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_postgres_the_leak_is_named_everywhere_and_the_total_is_the_servers() {
    let server = Postgres::start();
    let demo = the_leak_is_named_everywhere(&["--database", &server.url()], |total| {
        total == server.sessions()
    });
    assert!(demo.finding(Kind::LongHold).evidence.server.is_some());
    assert!(!(demo.read("log") + &demo.read("report")).contains(Postgres::PASSWORD));
    assert_eq!(server.query("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"), "0");
}

#[test]
fn the_demo_shows_its_own_dashboard() {
    let folder = tempfile::tempdir().unwrap();
    let mut dashboard = Terminal::run(poolscope(&folder).arg("demo"), 80, 24);
    dashboard.wait_for(&checkout_in("pay"));
    dashboard.press("q");
    assert!(dashboard.wait_for_clean_exit().success());
}

#[test]
fn each_scenario_plays_its_kind() {
    let scenarios = [
        ("nested", Kind::NestedAcquire, Some("count_view")),
        ("deadlock", Kind::Deadlock, Some("count_view")),
        ("dirty-return", Kind::DirtyReturn, Some("reserve")),
        ("connect-failing", Kind::ConnectFailing, None),
        ("stuck-slot", Kind::StuckSlot, None),
        ("blocked-runtime", Kind::BlockedRuntime, Some("print_label")),
        ("undersized", Kind::Undersized, Some("search")),
    ];
    let demos = scenarios.map(|(name, ..)| Demo::start(&["--scenario", name]));
    for (demo, (name, kind, handler)) in demos.iter().zip(scenarios) {
        let site = demo.finding(kind).site.to_string();
        let expected = handler.map_or("tui/src/demo/cache.rs:".into(), checkout_in);
        assert!(site.starts_with(&expected), "{name} blamed {site}");
    }
}

#[test]
fn it_stops_by_itself_and_a_bad_database_is_named_without_its_password() {
    assert!(Demo::start(&["--duration", "0.2"]).process.wait().unwrap().success());
    let mut demo = Demo::start(&["--database", "postgres://shop:hunter2@127.0.0.1:port/shop"]);
    assert_eq!(demo.process.wait().unwrap().code(), Some(1));
    let log = demo.read("log");
    assert!(log.contains("port") && !log.contains("hunter2"), "{log}");
}
