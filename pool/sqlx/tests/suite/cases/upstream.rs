//! sqlx's own pool tests. They run on SQLite as they are, and here again on each server.

use poolscope_test_support::{MariaDb, Postgres};

use super::support::run_tests;

/// The crates that those tests have in sqlx's repository.
pub(crate) mod imports {
    pub(crate) use sqlx::sqlx_macros;

    pub(crate) mod sqlx_test {
        /// There it loads `.env` and starts a logger.
        pub(crate) fn setup_if_needed() {}
    }
}

fn pass_with(variables: &[(&str, &str)]) {
    assert!(run_tests(&["sqlx_pool_tests::"], variables) >= 3);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn they_pass_on_postgres_recording_or_not() {
    let server = Postgres::start();
    for recording in ["on", "off"] {
        pass_with(&[("DATABASE_URL", &server.url()), ("POOLSCOPE", recording)]);
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn they_pass_on_mariadb() {
    pass_with(&[("DATABASE_URL", &MariaDb::start().url())]);
}
