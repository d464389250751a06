//! A program that compiles plain compiles woven.

use std::collections::BTreeSet;

use poolscope_woven_tests::{Project, tools};
use serde_json::Value;

use crate::builds::{WITH_EXPORTERS, project};

const TYPES: &str = "bool char u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64 () str String \
    &str &String [u8] &[u8] [u8;4] Vec<u8> Vec<String> Box<str> Box<[u8]> Option<u32> Result<u8,u8> (u8,u8) \
    Cow<str> Arc<str> HashMap<String,String> BTreeMap<String,String> Duration Instant SystemTime Path PathBuf \
    OsStr OsString CString IpAddr Ipv4Addr SocketAddr SocketAddrV4 SocketAddrV6 TcpStream TcpListener \
    UdpSocket UnixStream UnixListener UnixDatagram OwnedFd File NonZeroU64 Backtrace Range<u64> \
    std::io::Error std::io::ErrorKind std::fmt::Error std::os::unix::net::SocketAddr";

const TRAITS: &str = "PartialEq PartialOrd From AsRef AsMut Borrow FromIterator Extend Sum Product Index \
    Add Sub Mul Div Rem BitAnd BitOr BitXor Shl AddAssign SubAssign MulAssign BitOrAssign";

const IMPORTS: &str = "#![allow(warnings)] use std::{backtrace::*, borrow::*, collections::*, ffi::*, fs::*, iter::*, \
    net::*, num::*, ops::*, os::{fd::*, unix::net::{UnixDatagram, UnixListener, UnixStream}}, path::*, sync::*, time::*}; \
    use r2d2 as _; fn main() {}";

/// Each compiles only while its type has exactly one impl of its trait.
fn inferences() -> Vec<String> {
    let pairs = TYPES.split(' ').flat_map(|kind| TRAITS.split(' ').map(move |name| (kind, name)));
    let line = |(kind, name): (&str, &str)| {
        let kind = kind.replace('&', "&'static ").replace("Cow<", "Cow<'static, ");
        let sized =
            if name.starts_with("Partial") || name.starts_with("As") { "?Sized" } else { "Sized" };
        format!(
            "const _: fn() = || {{ fn f<T: ?Sized + {name}<U>, U: {sized}>() {{}} f::<{kind}, _>() }};"
        )
    };
    pairs.map(line).collect()
}

/// Those of `lines` that `cargo check` refuses, when `prefix` runs it.
fn refused(project: &Project, prefix: &str, lines: &[String]) -> BTreeSet<String> {
    project.write("src/main.rs", &format!("{IMPORTS}\n{}", lines.join("\n")));
    let ran = project
        .run(&format!("{prefix}cargo check --message-format=json"))
        .never_says("poolscope: warning");
    let messages = ran.said.lines().flat_map(serde_json::from_str::<Value>);
    let errors = messages.filter(|it| it["message"]["level"] == "error");
    let numbers = errors.filter_map(|it| it["message"]["spans"][0]["line_start"].as_u64());
    let refused: BTreeSet<_> = numbers.map(|number| lines[number as usize - 2].clone()).collect();
    assert_eq!(refused.is_empty(), ran.status == Some(0), "{}", ran.said);
    refused
}

#[test]
#[ignore = "builds the recorder"]
fn what_can_be_inferred_plain_can_be_inferred_woven_and_with_exporters() {
    let (project, mut lines) = (project(""), inferences());
    let refused_plain = refused(&project, "", &lines);
    lines.retain(|line| !refused_plain.contains(line));
    assert!(lines.iter().any(|line| line.contains("PartialEq") && line.contains("<u16,")));
    for prefix in ["poolscope run ", &format!("{WITH_EXPORTERS} ")] {
        assert_eq!(refused(&project, prefix, &lines), BTreeSet::new(), "{prefix}");
    }
}

const MANAGER: &str = "
struct Db;
impl deadpool::managed::Manager for Db {
    type Type = u32;
    type Error = ();
    async fn create(&self) -> Result<u32, ()> { Ok(0) }
    async fn recycle(&self, _: &mut u32, _: &deadpool::managed::Metrics) -> deadpool::managed::RecycleResult<()> { Ok(()) }
}
impl bb8::ManageConnection for Db {
    type Connection = u32;
    type Error = ();
    async fn connect(&self) -> Result<u32, ()> { Ok(0) }
    async fn is_valid(&self, _: &mut u32) -> Result<(), ()> { Ok(()) }
    fn has_broken(&self, _: &mut u32) -> bool { false }
}";

/// Spawns twenty nested async functions, of which the innermost calls `pool`'s `get`.
fn nested(pool: &str, limit: u32) -> String {
    let callers: String =
        (1..20).map(|it| format!("async fn f{it}() {{ f{}().await }}\n", it - 1)).collect();
    format!(
        "#![recursion_limit = \"{limit}\"] {MANAGER}\n{callers}
        async fn f0() {{ let pool = {pool}; drop(pool.get().await) }}
        fn main() {{ tokio::runtime::Builder::new_current_thread().build().unwrap().spawn(f19()); }}"
    )
}

#[test]
#[ignore = "builds the recorder"]
fn futures_that_nest_as_deeply_as_the_compiler_allows_still_compile() {
    let manifest = "bb8 = '0.9'\ndeadpool = { version = '0.13', features = ['rt_tokio_1'] }\n\
        tokio = { version = '1', features = ['rt'] }\n[profile.dev]\ndebug = false\nincremental = false";
    let project = Project::new(tools!(), manifest, "");
    for pool in [
        "deadpool::managed::Pool::<Db>::builder(Db).build().unwrap()",
        "deadpool::unmanaged::Pool::from(vec![0])",
        "bb8::Pool::builder().build_unchecked(Db)",
    ] {
        let limits = Vec::from_iter(64..192);
        let lowest = limits.partition_point(|&limit| {
            project.write("src/main.rs", &nested(pool, limit));
            project.run("cargo build").status != Some(0)
        });
        assert!((1..limits.len()).contains(&lowest), "{}", project.run("cargo build").said);
        project.write("src/main.rs", &nested(pool, limits[lowest]));
        project.run("poolscope run cargo build").ends(0).says("instrumented deadpool");
    }
}
