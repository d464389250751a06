//! Which crates are woven, and with which edits.

mod adapters;
mod bb8;
mod deadpool;
mod diesel;
mod guest;
mod host;
mod leaves;
mod logins;
mod mobc;
mod mysql_async;
mod r2d2;
mod redis;
mod rusqlite;
mod sqlx;
mod sqlx_drivers;
mod tokio_postgres;
mod unseen;

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

pub use self::unseen::UNSEEN_EXTENSION;
pub(crate) use self::unseen::notice;
use crate::edit::{self, Edit, Misfit, append, before, track};

/// A version's major and minor numbers, and its patch.
pub(crate) type Version = (u64, u64, u64);

/// From its text, less any suffix.
pub(crate) fn version(text: &str) -> Version {
    let mut numbers = text.split(['.', '-', '+']).map(|number| number.parse().unwrap_or(0));
    let mut next = || numbers.next().unwrap_or(0);
    (next(), next(), next())
}

/// A crate's edited files, by their paths within it.
pub(crate) type Woven = BTreeMap<PathBuf, String>;

/// What is lost if a recipe does not fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The crate's pools.
    Pool,
    /// This detail of other crates' pools.
    Gives(&'static str),
}

pub(crate) struct Recipe {
    pub(crate) role: Role,
    /// It has no newest: a later version is woven if every place is found, and the result compiles.
    oldest: Version,
    sections: Sections,
}

type Sections = fn(Version) -> Vec<Section>;

/// The edits of one file.
struct Section {
    /// Its path in each version. The first that exists is meant.
    paths: &'static [&'static str],
    edits: Vec<Edit>,
    is_optional: bool,
}

fn file(paths: &'static [&'static str], edits: impl IntoIterator<Item = Edit>) -> Section {
    Section { paths, edits: edits.into_iter().collect(), is_optional: false }
}

impl Section {
    /// For a file that only some versions have.
    fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }
}

/// The line of the woven function's caller, or its own if it is `async`.
const HERE: &str = "::std::panic::Location::caller()";

/// Makes each of `methods` a use of the connection that has our field, in the `Option` `held`.
fn uses(methods: &'static str, held: &str) -> [Edit; 2] {
    [track(methods), before(methods, &format!("if let Some(held) = &{held} {{ held.@.touch() }}"))]
}

/// Lets the type in `header`, an `impl` with `TRAIT` for the trait, say where it connects.
fn addressed(header: &str, target: &str) -> Edit {
    let header = header.replace("TRAIT", "::@::Addressed");
    append(format!("{header} {{ fn target(&self) -> ::@::Target {{ {target} }} }}"))
}

/// For a driver's `function` that connects with `options`, for a pool that could not tell where.
fn connects(function: &'static str, options: &str) -> Edit {
    before(function, &format!("::@::connects_to(|| ::@::Target::of({options}));"))
}

/// Why a crate is compiled as it is.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unfit {
    #[error("versions before {}.{}.{} are not supported", .0.0, .0.1, .0.2)]
    TooOld(Version),
    #[error("its source does not begin in its own `src` folder")]
    Rearranged,
    #[error("this version has no {0}")]
    NoFile(&'static str),
    #[error("its {0} cannot be read: {1}")]
    Unreadable(&'static str, io::Error),
    #[error("in this version, {0} {1}")]
    Misfit(&'static str, Misfit),
}

const ANY: Version = (0, 0, 0);
const NAMES: &str = "the names of its pools";

/// The best first. Each is tried until one fits.
///
/// A package `is_local` if it is in the workspace or reached by a path.
pub(crate) fn of(package: &str, is_local: bool) -> impl Iterator<Item = Recipe> {
    let recipe = |gives, oldest, sections| Recipe { role: Role::Gives(gives), oldest, sections };
    let lesser = match package {
        "tokio" => vec![
            recipe(
                "hazards, and the lines at which holders are parked",
                (1, 38, 0),
                host::tokio_with_tasks as Sections,
            ),
            recipe("findings that need a task or a runtime", (1, 25, 0), host::tokio),
        ],
        "redis" => vec![recipe(NAMES, ANY, redis::named)],
        _ => Vec::new(),
    };
    // Many a workspace has a crate of its own called `postgres` or `redis`.
    let is_the_applications = is_local && ["postgres", "redis"].contains(&package);
    let with_login = with_login(package).map(|sections| recipe(logins::GIVES, ANY, sections));
    with_login.into_iter().chain(best(package)).chain(lesser).filter(move |_| !is_the_applications)
}

/// Each has all the edits of the package's [`best`] recipe too.
fn with_login(package: &str) -> Option<Sections> {
    Some(match package {
        "bb8-postgres" => logins::bb8_postgres,
        "deadpool-postgres" => logins::deadpool_postgres,
        "diesel" => logins::diesel,
        "sqlx-mysql" => logins::sqlx_mysql,
        "sqlx-postgres" => logins::sqlx_postgres,
        "tokio-postgres" => logins::tokio_postgres,
        _ => return None,
    })
}

fn best(package: &str) -> Option<Recipe> {
    const STATEMENTS: Role = Role::Gives("its statements, and the names of its pools");
    let (role, oldest, sections): (_, _, Sections) = match package {
        "bb8" => (Role::Pool, (0, 8, 0), bb8::sections),
        "deadpool" => (Role::Pool, (0, 9, 5), deadpool::sections),
        "mobc" => (Role::Pool, (0, 8, 5), mobc::sections),
        "mysql_async" => (Role::Pool, (0, 34, 0), mysql_async::sections),
        "r2d2" => (Role::Pool, (0, 8, 9), r2d2::sections),
        "sqlx-core" => (Role::Pool, (0, 6, 0), sqlx::core),
        "sqlx-postgres" => (
            Role::Gives(
                "its statements, the names of its pools, and telling a `PgListener` from a leak",
            ),
            ANY,
            sqlx_drivers::postgres,
        ),
        "sqlx-mysql" => (STATEMENTS, ANY, sqlx_drivers::mysql),
        "sqlx-sqlite" => (STATEMENTS, ANY, sqlx_drivers::sqlite),
        "tokio-postgres" => (STATEMENTS, (0, 7, 0), tokio_postgres::sections),
        "diesel" => (Role::Gives(diesel::GIVES), (2, 0, 0), diesel::blocking),
        "diesel-async" => (Role::Gives(diesel::GIVES), (0, 3, 0), diesel::asynchronous),
        "redis" => (Role::Gives("its commands"), ANY, redis::with_commands),
        "rusqlite" => (Role::Gives("its statements"), ANY, rusqlite::sections),
        "tokio" => (Role::Gives("hazards"), (1, 38, 0), leaves::tokio),
        "axum-core" => (Role::Gives(leaves::GIVES_BODIES), ANY, leaves::axum_core),
        "hyper" => (Role::Gives(leaves::GIVES_BODIES), ANY, leaves::hyper),
        "actix-http" => (Role::Gives(leaves::GIVES_BODIES), ANY, leaves::actix_http),
        "futures-channel" => {
            (Role::Gives("the hazard of waiting on its channels"), ANY, leaves::futures_channel)
        }
        "tracing" => (Role::Gives("spans, and findings in the log"), (0, 1, 37), host::tracing),
        "poolscope-instrument" => (Role::Gives(guest::GIVES), ANY, guest::core),
        "poolscope-sqlx" | "poolscope-sqlx08" => (Role::Gives(guest::GIVES), ANY, guest::sqlx),
        _ => (Role::Gives(NAMES), ANY, adapters::of(package)?),
    };
    Some(Recipe { role, oldest, sections })
}

impl Recipe {
    /// Edits the package in `folder`, in memory.
    pub(crate) fn weave(&self, folder: &Path, version: Version) -> Result<Woven, Unfit> {
        if version < self.oldest {
            return Err(Unfit::TooOld(self.oldest));
        }
        let mut by_file = BTreeMap::<&str, Vec<Edit>>::new();
        for section in (self.sections)(version) {
            match section.paths.iter().find(|path| folder.join(path).is_file()) {
                Some(path) => by_file.entry(path).or_default().extend(section.edits),
                None if section.is_optional => {}
                None => return Err(Unfit::NoFile(section.paths[0])),
            }
        }
        let weave_file = |(path, edits): (&'static str, Vec<Edit>)| {
            let source = fs::read_to_string(folder.join(path))
                .map_err(|error| Unfit::Unreadable(path, error))?;
            let woven =
                edit::apply(&source, &edits).map_err(|misfit| Unfit::Misfit(path, misfit))?;
            Ok((PathBuf::from(path), woven))
        };
        by_file.into_iter().map(weave_file).collect()
    }
}

/// A static that has the loader call the `extern "C" fn start` beside it, before `main`.
const AT_START: &str = r#"
    #[used]
    #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs"))]
    #[cfg_attr(all(unix, not(target_vendor = "apple")), unsafe(link_section = ".init_array"))]
    #[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
    static START: extern "C" fn() = start;"#;
