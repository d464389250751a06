//! What a pool's manager and the type of its connections say of it.
//!
//! No `Debug` form is read: the application's may be endless, take a lock or panic.

use poolscope_instrument::recorder::{Location, is_in_a_dependency};

use crate::{
    foreign::{as_addressed, as_debug},
    target::Target,
};

impl Target {
    /// From a manager or a driver's options, of any type.
    pub fn of<M>(manager: &M) -> Self {
        match as_addressed(manager) {
            Some(manager) => manager.target(),
            // A pool's name is a metric's label. That of a manager with no `Debug` has always been its module's.
            None if as_debug(manager).is_some() => Self::Pending { may_differ: size_of::<M>() > 0 },
            None => Self::Unknown,
        }
    }
}

/// Such as `diesel::PgConnection`. `None` for a type that says nothing, such as `u32`.
pub(crate) fn of_type(name: &str) -> Option<String> {
    let path = name.split('<').next()?;
    let (package, name) = (path.split_once("::")?.0, path.rsplit_once("::")?.1);
    Some(format!("{package}::{name}"))
}

/// Whether a test library builds the pool for itself, as wiremock does for its servers and
/// `#[sqlx::test]` for making databases. `connection` is the name of a type.
pub(crate) fn is_a_test_librarys(connection: &str, built_at: Location) -> bool {
    let package = connection.split("::").next().unwrap_or_default();
    let is_telling =
        |word: &str| ["test", "testing", "fake"].contains(&word) || word.contains("mock");
    let is_sqlx_test = built_at.file().contains("/sqlx-") && built_at.file().contains("/testing/");
    (package.split('_').any(is_telling) || is_sqlx_test) && is_in_a_dependency(built_at)
}
