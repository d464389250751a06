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
/// How the names end of types that lead to connections without holding one.
const NO_HOLDERS: [&str; 4] = ["PhantomData", "Pool", "Sender", "Weak"];
/// Not worth a look-up.
const STANDARD: [&str; 7] = ["Arc<", "Box<", "Mutex<", "Option<", "Result<", "String", "Vec<"];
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
    let own_type = mentions(owner.split(" as ").next()?).next().map(|it| it.name);
    let result = result.replace("Self", own_type.as_deref().unwrap_or_default());
    let mut pending: VecDeque<_> = owned(&result).map(|it| (module.clone(), it)).collect();
    let mut seen = HashSet::new();
    while let Some((module, mention)) = pending.pop_front().filter(|_| seen.len() < MAX_NAMES) {
        if !seen.insert((module.file.clone(), mention.clone())) {
            continue;
        }
        if let Some(definition) = module.definition(&mention) {
            pending.extend(owned(definition).map(|it| (module.clone(), it)));
        } else if mention.path.is_empty() {
            let imports = module.imports_of(&mention.name);
            if imports.is_empty() && is_guard(&mention) {
                return Some(true);
            }
            pending.extend(imports.into_iter().map(|it| (module.clone(), it)));
        } else if let Some(there) = module.follow(&mention.path) {
            pending.push_back((Rc::new(there), Mention { path: Vec::new(), ..mention }));
        } else if is_guard(&mention) {
            return Some(true);
        }
    }
    None
}

/// The types in `text`, without those that are borrowed or are the arguments of one of [`NO_HOLDERS`].
fn owned(text: &str) -> impl Iterator<Item = Mention> + use<> {
    // Within a part that is left out, how many of its brackets are open.
    let (mut kept, mut depth) = (String::new(), None);
    for character in text.chars() {
        depth = match (depth, character) {
            (None, '&') => Some(0),
            (None, '<') if NO_HOLDERS.iter().any(|it| kept.ends_with(it)) => Some(1),
            (None, _) | (Some(0), ',' | '>' | ')') => None,
            (Some(open), '<' | '(') => Some(open + 1),
            (Some(open), '>' | ')') => Some(open - 1),
            (Some(_), _) => depth,
        };
        kept.extend(depth.is_none().then_some(character));
    }
    Vec::from_iter(mentions(&kept).filter(|it| !STANDARD.contains(&&*it.name))).into_iter()
}

fn is_guard(Mention { name, path }: &Mention) -> bool {
    let is_from = |library| path.iter().any(|step| step.starts_with(library));
    GUARDS.contains(&&**name)
        || COMMON_NAMES.iter().any(|&(library, names)| names.contains(&&**name) && is_from(library))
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
            ("state.rs", "struct App { db: Pool<M, Object<M>>, jobs: Sender<(u8, Object<M>)> }"),
            ("bank.rs", "pub struct Transaction<State>(State);"),
        ];
        for (source, holds) in [
            ("use crate::{api::{self}, db::{Conn, Row}};\nfn get() -> Result<Conn> {", Some(true)),
            ("fn get() -> crate::db::Conn {", Some(true)),
            ("use crate::db;\nfn get() -> db::Lease {", Some(true)),
            ("use crate::Lease;\nfn get() -> Option<Lease> {", Some(true)),
            ("use super::*;\nfn get() -> Self {", Some(true)),
            ("use crate::state::App;\nfn get() -> App {", None),
            ("use crate::bank::Transaction;\nfn get() -> Transaction<Signed> {", None),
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
            "use deadpool_postgres::{Client as Db, Pool};\nfn get() -> (&Pool, Db) {",
            "mod db { pub struct Conn(Object<M>); }\nfn get() -> db::Conn {",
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
            "use deadpool_postgres::Client as Db;\nuse reqwest::Client;\nfn get() -> Client {",
            "struct Client(Object<M>);\nfn get() -> reqwest::Client {",
            "struct Repo<'a> { on: &'a mut PoolConnection<Pg> }\nfn get() -> Repo<'_> {",
            "use deadpool::Client;\nstruct Order {\n/// Client\n#[rename = \"Client\"] by: u8 }\nfn get() -> Order {",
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
