//! Reads from a function's source whether it returns a guard, where the debug information has no types.
//!
//! A name can mislead as a type cannot. So this answers only for the pools' own names, and for results that hold nothing.

use std::{fs, path::Path, time::SystemTime};

use super::{call::Signature, paths};
use crate::{clock::millis, model::Frame, process};

const MAX_FILE_BYTES: u64 = 2 << 20;

/// The guards of the pool libraries.
const GUARDS: [&str; 6] = [
    "DatabaseTransaction",
    "Object<",
    "PoolConnection<",
    "Pooled<",
    "PooledConnection<",
    "Transaction<",
];
/// These are guards only in a file that names their library.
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
    let found = fs::metadata(&file).ok()?;
    let edited = found.modified().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    if !found.is_file() || found.len() > MAX_FILE_BYTES || millis(edited) > process::built_ms()? {
        return None;
    }
    in_source(&fs::read_to_string(file).ok()?, &frame.function, frame.line)
}

fn in_source(source: &str, function: &str, line: u32) -> Option<Signature> {
    let (owner, name) = function.rsplit_once("::").unwrap_or(("", function));
    let start: usize =
        source.split_inclusive('\n').take(line.checked_sub(1)? as usize).map(str::len).sum();
    // Code that an attribute such as `#[instrument]` adds is at the attribute's line.
    let last = if source[start..].trim_start().starts_with("#[") { '{' } else { '\n' };
    let end = source[start..].find(last).map_or(source.len(), |length| start + length);
    let rest = after_last(source, &format!("fn {name}"), end)?;
    let result = rest.split('{').next().and_then(result_of);
    Some(Signature {
        returns_guard: result.and_then(|result| holds_guard(source, owner, result)),
        first_line: source.strip_suffix(rest)?.lines().count().try_into().ok()?,
    })
}

/// `owner` is the path of the function's type or module.
fn holds_guard(source: &str, owner: &str, result: &str) -> Option<bool> {
    if holds_nothing(result) {
        return Some(false);
    }
    // Such a result borrows from a guard, or only leads to one.
    if result.contains("&mut ") || names(result).any(|name| name.ends_with("Pool<")) {
        return None;
    }
    let own_type = names(owner.split(" as ").next()?.rsplit("::").next()?).next();
    let is_guard = |name: &str| {
        let is_of =
            |(library, names): &(&str, &[&str])| names.contains(&name) && source.contains(library);
        GUARDS.contains(&name) || COMMON_NAMES.iter().any(is_of)
    };
    names(result)
        .filter_map(|name| if name == "Self" { own_type } else { Some(name) })
        .any(|name| definition(source, name).map_or(is_guard(name), |it| names(it).any(is_guard)))
        .then_some(true)
}

/// What follows the last `words` that begin before `end`.
fn after_last<'a>(source: &'a str, words: &str, end: usize) -> Option<&'a str> {
    let mut rests = source[..end].rmatch_indices(words).map(|(at, _)| &source[at + words.len()..]);
    rests.find(|rest| !rest.starts_with(is_in_a_name))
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

/// The fields of a struct in this file, or what an alias there stands for.
fn definition<'a>(source: &'a str, name: &str) -> Option<&'a str> {
    let name = name.trim_end_matches('<');
    let after = |keyword| after_last(source, &format!("{keyword} {name}"), source.len());
    after("struct").or_else(|| after("type"))?.split([';', '}']).next()
}

/// Each with its `<`, if it has one.
fn names(text: &str) -> impl Iterator<Item = &str> {
    let pieces = text.split_inclusive(|c| !is_in_a_name(c));
    pieces.map(|it| it.trim_end_matches(|c| c != '<' && !is_in_a_name(c))).filter(|it| it.len() > 1)
}

fn is_in_a_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(source: &str) -> Option<bool> {
        in_source(source, "shop::Db::get", source.lines().count() as u32)?.returns_guard
    }

    #[test]
    fn a_guard_is_known_by_its_librarys_name_for_it_or_by_a_definition_in_the_file() {
        for source in [
            "async fn get(pool: &PgPool) -> sqlx::Result<PoolConnection<Postgres>> {",
            "fn get<F: Fn(u8) -> bool>(\n  check: F,\n) -> Option<(Transaction<'static, Pg>, Job)>\nwhere F: Send {",
            "use deadpool_postgres::Client;\nfn get() -> Result<Client, Error> {",
            "type Lease = (PooledConnection<M>, Permit);\nfn get() -> Option<Lease> {",
            "struct Db { inner: Mutex<Object<M>> }\nfn get() -> Result<Self, Error> {",
        ] {
            assert_eq!(of(source), Some(true), "{source}");
        }
        let traced = "fn get() {}\n#[instrument(skip_all)]\nasync fn get() -> Object<M> {";
        let found = in_source(traced, "get", 2).unwrap();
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
