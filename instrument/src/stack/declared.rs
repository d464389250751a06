//! Reads from a function's source whether it returns a guard, where the debug information has no types.
//!
//! A name can mislead as a type cannot. So this answers only for the pools' own names, and for results that hold nothing.

use std::{
    collections::{HashSet, VecDeque},
    path::Path,
    rc::Rc,
};

use super::{
    call::Signature,
    module::{Mention, Module, mentions},
    paths,
};
use crate::{model::Frame, process};

/// How many are looked up for one function.
const MAX_NAMES: usize = 64;

/// The guards of the pool libraries.
const GUARDS: [&str; 6] = [
    "DatabaseTransaction",
    "Object<",
    "PoolConnection<",
    "Pooled<",
    "PooledConnection<",
    "Transaction<",
];
/// These are guards only if they come from their library.
const COMMON_NAMES: [(&str, &[&str]); 3] = [
    ("deadpool", &["Client", "Connection", "Object"]),
    ("mobc", &["Connection<"]),
    ("mysql_async", &["Conn"]),
];
#[rustfmt::skip]
const PLAIN_VALUES: [&str; 13] =
    ["bool", "f32", "f64", "i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64", "usize", "String"];

/// `None` if the source is missing, or newer than the program.
pub(super) fn signature(frame: &Frame) -> Option<Signature> {
    let file = Path::new(paths::source_root()?).join(&frame.file);
    in_source(&Rc::new(Module::read(file, process::built_ms()?)?), &frame.function, frame.line)
}

fn in_source(module: &Rc<Module>, function: &str, line: u32) -> Option<Signature> {
    let source = &*module.text;
    let (owner, name) = function.rsplit_once("::").unwrap_or(("", function));
    let start: usize =
        source.split_inclusive('\n').take(line.checked_sub(1)? as usize).map(str::len).sum();
    // Code that an attribute such as `#[instrument]` adds is at the attribute's line.
    let last = if source[start..].trim_start().starts_with("#[") { '{' } else { '\n' };
    let end = source[start..].find(last).map_or(source.len(), |length| start + length);
    let rest = module.after_last(&format!("fn {name}"), end)?;
    let result = rest.split('{').next().and_then(result_of);
    Some(Signature {
        returns_guard: result.and_then(|result| holds_guard(module, owner, result)),
        first_line: source.strip_suffix(rest)?.lines().count().try_into().ok()?,
    })
}

/// `owner` is the path of the function's type or module.
fn holds_guard(module: &Rc<Module>, owner: &str, result: &str) -> Option<bool> {
    if holds_nothing(result) {
        return Some(false);
    }
    // Such a result borrows from a guard, or only leads to one.
    if result.contains("&mut ") || result.contains("Pool<") {
        return None;
    }
    let own_type = mentions(owner.split(" as ").next()?).next().map(|it| it.name);
    let result = result.replace("Self", own_type.as_deref().unwrap_or_default());
    let mut pending: VecDeque<_> = mentions(&result).map(|it| (module.clone(), it)).collect();
    let mut seen = HashSet::new();
    for _ in 0..MAX_NAMES {
        let (module, Mention { name, path }) = pending.pop_front()?;
        let definition = module.definition(&name);
        let paths = match definition {
            _ if !path.is_empty() => vec![path],
            Some(_) => Vec::new(),
            None => module.imports_of(&name),
        };
        if (definition.is_none() || !paths.is_empty()) && is_guard(&name, &paths) {
            return Some(true);
        }
        // Such a type is a handle, and holds no connection itself.
        if name.trim_end_matches('<').ends_with("Pool")
            || !seen.insert((module.file.clone(), name.clone(), paths.clone()))
        {
            continue;
        }
        pending.extend(definition.into_iter().flat_map(mentions).map(|it| (module.clone(), it)));
        let there = || Mention { name: name.clone(), path: Vec::new() };
        pending.extend(paths.iter().filter_map(|it| Some((Rc::new(module.follow(it)?), there()))));
    }
    None
}

/// `paths` are the modules that it may come from.
fn is_guard(name: &str, paths: &[Vec<String>]) -> bool {
    let is_from = |library| paths.iter().flatten().any(|step| step.starts_with(library));
    GUARDS.contains(&name)
        || COMMON_NAMES.iter().any(|&(library, names)| names.contains(&name) && is_from(library))
}

/// `signature` goes from a function's name to its body.
fn result_of(signature: &str) -> Option<&str> {
    let mut depth = 0;
    // An arrow before the end of the parameters is a closure's.
    let (end, _) = signature.match_indices(['(', ')', '<', '>']).find(|&(at, bracket)| {
        let is_arrow = signature[..at].ends_with('-');
        depth += if matches!(bracket, "(" | "<") { 1 } else { -i32::from(!is_arrow) };
        depth == 0 && bracket == ")"
    })?;
    let after = signature[end + 1..].split("where").next()?.trim();
    after.strip_prefix("->").or(after.is_empty().then_some("()"))
}

fn holds_nothing(result: &str) -> bool {
    match result.split_once('<') {
        Some((outer, inner)) if outer.ends_with("Result") || outer.ends_with("Option") => {
            holds_nothing(inner)
        }
        _ => {
            let value = result.split([',', '>']).next().unwrap_or(result).trim();
            value == "()" || PLAIN_VALUES.contains(&value)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Of the function that `source` ends in. It is in `src/api/orders.rs`, beside `others`.
    fn beside(others: &[(&str, &str)], source: &str, line: usize) -> Option<Signature> {
        let folder = tempfile::tempdir().unwrap();
        for (file, text) in [("lib.rs", ""), ("api/orders.rs", source)].iter().chain(others) {
            let file = folder.path().join("src").join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, text).unwrap();
        }
        let module = Module::read(folder.path().join("src/api/orders.rs"), u64::MAX)?;
        in_source(&Rc::new(module), "shop::Db::get", line as u32)
    }

    fn of(source: &str) -> Option<bool> {
        beside(&[], source, source.lines().count())?.returns_guard
    }

    #[test]
    fn a_type_is_followed_into_the_file_that_defines_it() {
        let others = [
            ("lib.rs", "mod db;\npub use db::Lease;\npub use crate::Circle;"),
            ("db.rs", "mod lease;\npub use self::lease::*;\npub type Conn = PoolConnection<Pg>;"),
            ("db/lease.rs", "use super::Conn;\npub struct Lease { id: u8, conn: Option<Conn> }"),
            ("api/mod.rs", "use deadpool_postgres::{Client, Pool};\npub struct Db(Client);"),
            ("state.rs", "pub type DbPool = Pool<M, Object<M>>;\npub struct App { db: DbPool }"),
        ];
        for (source, holds) in [
            ("use crate::{api::{self}, db::{Conn, Row}};\nfn get() -> Result<Conn> {", Some(true)),
            ("fn get() -> crate::db::Conn {", Some(true)),
            ("use crate::db;\nfn get() -> db::Lease {", Some(true)),
            ("use crate::Lease;\nfn get() -> Option<Lease> {", Some(true)),
            ("use super::*;\nfn get() -> Self {", Some(true)),
            ("use crate::state::App;\nfn get() -> App {", None),
            ("use crate::Circle;\nfn get() -> Circle {", None),
            ("use tokio_modbus::Conn;\nfn get() -> Conn {", None),
        ] {
            let found = beside(&others, source, source.lines().count()).unwrap();
            assert_eq!(found.returns_guard, holds, "{source}");
        }
    }

    #[test]
    fn a_guard_is_known_by_its_librarys_name_for_it_or_by_a_definition_in_the_file() {
        for source in [
            "async fn get(pool: &PgPool) -> sqlx::Result<PoolConnection<Postgres>> {",
            "fn get<F: Fn(u8) -> bool>(\n  check: F,\n) -> Option<(Transaction<'static, Pg>, Job)>\nwhere F: Send {",
            "use deadpool_postgres::Client;\nfn get() -> Result<Client, Error> {",
            "type Client = deadpool_postgres::Client;\nfn get() -> Client {",
            "type Lease = (PooledConnection<M>, Permit);\nfn get() -> Option<Lease> {",
            "struct Db { inner: Mutex<Object<M>> }\nfn get() -> Result<Self, Error> {",
        ] {
            assert_eq!(of(source), Some(true), "{source}");
        }
        let traced = "fn get() {}\n#[instrument(skip_all)]\nasync fn get() -> Object<M> {";
        let found = beside(&[], traced, 2).unwrap();
        assert_eq!((found.returns_guard, found.first_line), (Some(true), 3));
    }

    #[test]
    fn a_function_that_returns_a_plain_value_keeps_its_guard() {
        for source in [
            "fn get(cache: &mut Vec<Object<M>>) {",
            "fn get(then: impl Fn() -> Object<M>) where M: Send {",
            "fn get() -> anyhow::Result<Option<i64>> {",
            "fn get() -> Result<(), Transaction<'static, Pg>> {\nfn get_more() -> Object<M> {",
        ] {
            assert_eq!(of(source), Some(false), "{source}");
        }
    }

    #[test]
    fn any_other_result_is_left_open() {
        for source in [
            "fn get() -> Result<Client> {",
            "fn get() -> Vec<Transaction> {",
            "use deadpool::Pool;\nstruct Client { name: String }\nfn get() -> Client {",
            "use deadpool_postgres::Pool;\nuse reqwest::Client;\nfn get() -> Client {",
            "// We use deadpool::Client;\nfn get() -> Client {",
            "fn get() -> Result<(u8, DbConn)> {",
            "fn get(&mut self) -> &mut PoolConnection<Pg> {",
            "use deadpool::unmanaged::Pool;\nfn get() -> Pool<Connection> {",
            "fn get(Path { id }: Path) -> Object<M> {",
            "fn other() {",
            "fn get() ) é",
        ] {
            assert_eq!(of(source), None, "{source}");
        }
    }
}
