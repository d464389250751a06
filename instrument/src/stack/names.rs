//! Function names without the compiler's decorations.

/// Crates whose frames say nothing about the application: executors, combinators and pools.
const PLUMBING: [&str; 18] = [
    "std",
    "core",
    "alloc",
    "test",
    "tokio",
    "futures",
    "tracing",
    "async",
    "smol",
    "backtrace",
    "sqlx",
    "deadpool",
    "bb8",
    "r2d2",
    "mobc",
    "pin",
    "poolscope",
    "__rustc",
];

/// Takes a crate's or a package's name, and also matches its family, such as `futures-util`.
pub(super) fn is_plumbing(name: &str) -> bool {
    let family = name.split(['-', '_']).next().unwrap_or(name);
    let is_our_program = name.replace('_', "-").starts_with("poolscope-cli");
    (PLUMBING.contains(&family) || PLUMBING.contains(&name)) && !is_our_program
}

/// The first segment of a function's path; `None` for a C function.
pub(super) fn crate_of(function: &str) -> Option<&str> {
    let (head, _) = function.split_once("::")?;
    head.rsplit(['<', ' ', '&']).next()
}

/// Drops closure suffixes and trailing type arguments from a demangled name.
pub(super) fn tidy(name: &str) -> String {
    let name = &*without_arguments(name);
    // With line tables only, an inlined function has a bare name such as `poll<T>`.
    let head = name.split('<').next().unwrap_or(name);
    let mut name = if head.is_empty() || head.contains("::") { name } else { head };
    while let Some((path, _)) = name.rsplit_once("::{").filter(|(_, last)| is_closure(last)) {
        name = path;
    }
    match name.split_once('#') {
        Some(("{async_fn", _)) => "{async fn}",
        Some(("{async_block", _)) => "{async block}",
        Some(("{closure", _)) => "{closure}",
        _ => name,
    }
    .replace("::{{closure}}", "")
    .split("::")
    .filter(|segment| !(segment.starts_with("{closure#") && segment.ends_with('}')))
    .collect::<Vec<_>>()
    .join("::")
}

/// Newer compilers spell out a function's type arguments, as in `pay::<Db>`.
fn without_arguments(name: &str) -> String {
    let is_arguments = |(at, _): &(usize, &str)| !name[at + 3..].starts_with("impl ");
    let Some((start, _)) = name.match_indices("::<").find(is_arguments) else { return name.into() };
    let mut depth = 0;
    let end = name[start..].match_indices(['<', '>']).find(|&(at, bracket)| {
        let is_arrow = name[..start + at].ends_with('-');
        depth += if bracket == "<" { 1 } else { -i32::from(!is_arrow) };
        depth == 0
    });
    let rest = end.map_or("", |(end, _)| &name[start + end + 1..]);
    name[..start].to_owned() + &without_arguments(rest)
}

fn is_closure(segment: &str) -> bool {
    segment.ends_with('}') && !segment.contains("::")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_their_decorations() {
        for (name, tidied) in [
            ("shop::pay::{{closure}}::{{closure}}", "shop::pay"),
            ("shop::pay::{{closure}}::check", "shop::pay::check"),
            ("shop::pay::{closure#0}", "shop::pay"),
            ("shop::run::{closure#0}::pay::<shop::Db<fn() -> u8>>::{closure#0}", "shop::run::pay"),
            ("shop::<impl shop::Pay for u8>::pay::<u8>", "shop::<impl shop::Pay for u8>::pay"),
            ("{async_fn#0}<shop::Db>", "{async fn}"),
            ("poll<shop::main::{async_block_env#0}>", "poll"),
            ("<F as core::future::Future>::poll", "<F as core::future::Future>::poll"),
            ("shop::Cart<T>::pay", "shop::Cart<T>::pay"),
        ] {
            assert_eq!(tidy(name), tidied);
        }
        assert_eq!(crate_of("<&mut tokio::Sleep as core::Future>::poll"), Some("tokio"));
    }
}
