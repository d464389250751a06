//! Every supported version of every pool crate, and the tests that those crates come with.
#![cfg(unix)]

use std::{fs, path::Path, process::Command};

use poolscope_instrument::model::Kind;
use poolscope_test_support::{MariaDb, Postgres, Redis};
use poolscope_woven_tests::{Project, Ran, Watched, marked_line, parked, tools};

/// Returns a first connection and keeps a second. `URL` is the server's.
const PROGRAM: &str = "
#[tokio::main]
async fn main() {
    let url = std::env::var(\"DATABASE_URL\").unwrap();
    let pool = tokio::task::block_in_place(|| BUILD);
    drop(GET);
    let _kept = GET; // blamed
    std::future::pending().await
}";

const ON_DEADPOOL: &str = "{ use deadpool_postgres::*; Pool::builder(Manager::new(url.parse().unwrap(), tokio_postgres::NoTls)).build().unwrap() }";
const ON_BB8: &str = "{ use bb8_postgres::*; bb8::Pool::builder().build_unchecked(PostgresConnectionManager::new(url.parse().unwrap(), tokio_postgres::NoTls)) }";
const ON_R2D2: &str = "{ use r2d2_postgres::*; r2d2::Pool::builder().test_on_check_out(false).build(PostgresConnectionManager::new(url.parse().unwrap(), postgres::NoTls)).unwrap() }";
const ON_MOBC: &str = "{ use mobc_postgres::*; ::mobc::Pool::new(PgConnectionManager::new(url.parse().unwrap(), tokio_postgres::NoTls)) }";

fn build(project: &Project, line: &str) -> Ran {
    let target = Path::new(tools!().kept).join("versions");
    Ran::of(project.command(&format!("poolscope run {line}")).env("CARGO_TARGET_DIR", target))
}

/// Each of `versions` is that of `package`, and the manifest's lines that bring it.
fn blames_the_line(package: &str, versions: &[(&str, String)], [pool, get]: [&str; 2], url: &str) {
    let main = PROGRAM.replace("BUILD", pool).replace("GET", get);
    let database = match url.starts_with("redis:") {
        true => "127.0.0.1",
        false => url.rsplit('/').next().unwrap(),
    };
    for (version, manifest) in versions {
        let project = Project::new(
            tools!(),
            &format!("tokio = {{ version = '1', features = ['full'] }}\n{manifest}"),
            &main,
        );
        project.write(".cargo/config.toml", "profile.dev.package.'*'.debug = false");
        let instrumented = format!("instrumented {package} {version}");
        let built = build(&project, "cargo build")
            .ends(0)
            .says(&instrumented)
            .never_says("poolscope: warning");
        let mut command = Command::new(Path::new(tools!().kept).join("versions/debug/shop"));
        let mut program = Watched::start(command.env("DATABASE_URL", url));
        let finding = program.finding(Kind::LongHold);
        assert_eq!(
            Some(finding.site.line),
            marked_line(&main, "blamed"),
            "{package} {version}: {finding}"
        );
        let pool = program.snapshot(tools!()).pools.remove(0);
        // mobc's manager does not show where it connects.
        let name = if package == "mobc" { "tokio_postgres::Client" } else { database };
        assert_eq!(
            (pool.counts.held, pool.totals.checkouts, &*pool.name),
            (1, 2, name),
            "{package} {version}"
        );
        let instrumented = built.said.lines().find(|line| line.contains(&instrumented));
        println!("{}, with {}: right", instrumented.unwrap(), manifest.split(' ').next().unwrap());
    }
}

#[test]
fn sqlx() {
    let manifest = |version: &'static str| {
        let runtime =
            if version.starts_with("0.6") { "runtime-tokio-rustls" } else { "runtime-tokio" };
        let features = format!("['postgres', 'mysql', 'sqlite', '{runtime}']");
        (
            version,
            format!(
                "sqlx = {{ version = '={version}', default-features = false, features = {features} }}\nsqlx-core = '={version}'"
            ),
        )
    };
    let versions = ["0.6.3", "0.7.4", "0.8.2", "0.8.6", "0.9.0"].map(manifest);
    let program = ["sqlx::PgPool::connect_lazy(&url).unwrap()", "pool.acquire().await.unwrap()"];
    blames_the_line("sqlx-core", &versions, program, &Postgres::start().url());
}

#[test]
fn deadpool() {
    let versions = [
        ("0.9", "0.10"),
        ("0.10", "0.12"),
        ("0.11", "=0.13.0"),
        ("0.12", "=0.14.1"),
        ("0.13", "0.14.2"),
    ];
    let versions =
        versions.map(|(version, adapter)| (version, format!("deadpool-postgres = '{adapter}'")));
    blames_the_line(
        "deadpool",
        &versions,
        [ON_DEADPOOL, "pool.get().await.unwrap()"],
        &Postgres::start().url(),
    );
}

#[test]
fn bb8() {
    let versions = ["0.8.0", "0.8.3", "0.8.6", "0.9.0", "0.9.1"];
    let versions = versions.map(|version| {
        (version, format!("bb8 = '={version}'\nbb8-postgres = '{}'", &version[..3]))
    });
    blames_the_line(
        "bb8",
        &versions,
        [ON_BB8, "pool.get().await.unwrap()"],
        &Postgres::start().url(),
    );
}

#[test]
fn r2d2() {
    let versions = ["0.8.9", "0.8.10"]
        .map(|version| (version, format!("r2d2 = '={version}'\nr2d2_postgres = '0.18'")));
    blames_the_line("r2d2", &versions, [ON_R2D2, "pool.get().unwrap()"], &Postgres::start().url());
}

#[test]
fn mobc() {
    let versions = ["0.8", "0.9"]
        .map(|version| (version, format!("mobc = '{version}'\nmobc-postgres = '{version}'")));
    blames_the_line(
        "mobc",
        &versions,
        [ON_MOBC, "pool.get().await.unwrap()"],
        &Postgres::start().url(),
    );
}

#[test]
fn mysql_async() {
    let manifest = |version| {
        (
            version,
            format!(
                "mysql_async = {{ version = '{version}', default-features = false, features = ['minimal-rust'] }}"
            ),
        )
    };
    let program = ["mysql_async::Pool::from_url(&url).unwrap()", "pool.get_conn().await.unwrap()"];
    blames_the_line(
        "mysql_async",
        &["0.34", "0.35", "0.36", "0.37"].map(manifest),
        program,
        &MariaDb::start().url(),
    );
}

#[test]
fn the_newest_version_of_every_woven_crate() {
    let (postgres, mariadb, redis) = (Postgres::start(), MariaDb::start(), Redis::start());
    let (postgres, mariadb, redis) = (&*postgres.url(), &*mariadb.url(), &*redis.url());
    let (awaited, blocking) = ("pool.get().await.unwrap()", "pool.get().unwrap()");
    let bundled = "libsqlite3-sys = { version = '*', features = ['bundled'] }";
    let on_sqlite = |manifest: &str| format!("{manifest}\n{bundled}");
    let on_r2d2 = |manager| format!("r2d2::Pool::builder().max_size(1).build({manager}).unwrap()");
    let check = |package, manifest: &str, pool: &str, get, url| {
        blames_the_line(package, &[("", manifest.to_owned())], [pool, get], url);
    };

    let sqlx = "sqlx = { version = '*', default-features = false, features = ['any', 'mysql', 'postgres', 'runtime-tokio', 'sqlite'] }";
    let any =
        "{ sqlx::any::install_default_drivers(); sqlx::AnyPool::connect_lazy(&url).unwrap() }";
    check("sqlx-core", sqlx, any, "pool.acquire().await.unwrap()", postgres);
    check("deadpool", "deadpool-postgres = '*'", ON_DEADPOOL, awaited, postgres);
    check("bb8", "bb8-postgres = '*'\nbb8 = '*'", ON_BB8, awaited, postgres);
    check("r2d2", "r2d2_postgres = '*'\nr2d2 = '*'", ON_R2D2, blocking, postgres);
    check("mobc", "mobc-postgres = '*'\nmobc = '*'", ON_MOBC, awaited, postgres);
    let manifest = "diesel-async = { version = '*', features = ['deadpool', 'postgres'] }";
    let pool = "{ use diesel_async::{*, pooled_connection::*}; deadpool::Pool::builder(AsyncDieselConnectionManager::<AsyncPgConnection>::new(&url)).build().unwrap() }";
    check("deadpool", manifest, pool, awaited, postgres);

    let manifest =
        "mysql_async = { version = '*', default-features = false, features = ['minimal-rust'] }";
    let pool = "mysql_async::Pool::from_url(&url).unwrap()";
    check("mysql_async", manifest, pool, "pool.get_conn().await.unwrap()", mariadb);
    let manager = "{ use r2d2_mysql::{*, mysql::*}; MySqlConnectionManager::new(OptsBuilder::from_opts(Opts::from_url(&url).unwrap())) }";
    check("r2d2", "r2d2_mysql = '*'\nr2d2 = '*'", &on_r2d2(manager), blocking, mariadb);

    let pool = "deadpool_redis::Config::from_url(&url).create_pool(None).unwrap()";
    check("deadpool", "deadpool-redis = '*'", pool, awaited, redis);
    let pool = "{ use bb8_redis::*; bb8::Pool::builder().build_unchecked(RedisConnectionManager::new(&*url).unwrap()) }";
    check("bb8", "bb8-redis = '*'", pool, awaited, redis);

    let manifest =
        on_sqlite("diesel = { version = '*', features = ['r2d2', 'sqlite'] }\nr2d2 = '*'");
    let manager = "diesel::r2d2::ConnectionManager::<diesel::SqliteConnection>::new(&url)";
    check("r2d2", &manifest, &on_r2d2(manager), blocking, "shop.db");
    let manifest = on_sqlite("deadpool-diesel = { version = '*', features = ['sqlite'] }");
    let pool = "{ use deadpool_diesel::sqlite::*; Pool::builder(Manager::new(&url, Runtime::Tokio1)).build().unwrap() }";
    check("deadpool", &manifest, pool, awaited, "shop.db");
    let pool =
        "{ use deadpool_sqlite::*; Config::new(&url).create_pool(Runtime::Tokio1).unwrap() }";
    check("deadpool", &on_sqlite("deadpool-sqlite = '*'"), pool, awaited, "shop.db");
    let manifest = on_sqlite("deadpool-r2d2 = '*'\nr2d2_sqlite = '*'");
    let pool = "{ use deadpool_r2d2::*; Pool::<Manager<_>>::builder(Manager::new(r2d2_sqlite::SqliteConnectionManager::file(&url), Runtime::Tokio1)).build().unwrap() }";
    check("deadpool", &manifest, pool, awaited, "shop.db");
}

#[test]
fn tokio() {
    let builds = [
        ("~1.38", "dev", false),
        ("~1.38", "dev", true),
        ("~1.43", "dev", false),
        ("~1.47", "dev", false),
        ("1", "dev", true),
        ("1", "release", false),
    ];
    for (version, profile, is_for_console) in builds {
        let project = parked::project(
            tools!(),
            &format!("version = '{version}', features = ['full', 'tracing']"),
        );
        if is_for_console {
            project.write(".cargo/config.toml", "build.rustflags = ['--cfg=tokio_unstable']");
        }
        build(&project, &format!("cargo build --profile {profile}"))
            .ends(0)
            .never_says("poolscope: warning");
        let built = Path::new(tools!().kept).join("versions").join(profile.replace("dev", "debug"));
        parked::passes_all(&built.join("shop"));
        println!("tokio {version}, {profile}, for tokio-console: {is_for_console}: right");
    }
}

#[test]
fn the_tests_that_come_with_each_crate_pass_woven() {
    let server = MariaDb::start();
    let crates = [
        ("r2d2", "0.8", "--all-targets"),
        // Its unit test spells out a private struct, and so cannot be woven.
        ("bb8", "0.8", "--test test"),
        ("bb8", "0.9", "--test test"),
        ("deadpool", "0.12", "--tests --features rt_tokio_1"),
        ("deadpool", "0.13", "--tests --features rt_tokio_1"),
        ("mobc", "0.9", "--tests"),
        ("sqlx-core", "0.8", "--lib --features _rt-tokio"),
        ("sqlx-core", "0.9", "--lib --features _rt-tokio"),
        (
            "mysql_async",
            "0.37",
            "--lib --no-default-features --features minimal-rust conn::pool -- --test-threads 1",
        ),
    ];
    let mut failed = Vec::new();
    for (package, version, arguments) in crates {
        let project = Project::new(tools!(), &format!("{package} = '{version}'"), "");
        project.run("cargo vendor copies").ends(0);
        let manifest = project.path(&format!("copies/{package}/Cargo.toml"));
        fs::write(&manifest, fs::read_to_string(&manifest).unwrap() + "\n[workspace]\n").unwrap();
        let mut test = project.command(&format!(
            "poolscope run cargo test --manifest-path copies/{package}/Cargo.toml {arguments}"
        ));
        test.env("CARGO_TARGET_DIR", Path::new(tools!().kept).join("versions"))
            .env("DATABASE_URL", server.url());
        // Some race their own threads or the clock, woven or not, as r2d2's `events` does.
        let Ran { status, said } = Some(Ran::of(&mut test))
            .filter(|first| first.status == Some(0))
            .unwrap_or_else(|| Ran::of(&mut test));
        let is_woven = said.contains(&format!("instrumented {package} "))
            && !said.contains(&format!("warning: {package} "));
        if status == Some(0) && is_woven {
            println!("{package} {version}: {} tests pass", said.matches("... ok").count());
        } else {
            println!("{said}");
            failed.push((package, version));
        }
    }
    assert_eq!(failed, []);
}
