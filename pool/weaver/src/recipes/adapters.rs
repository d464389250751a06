//! The managers that join a pool to a driver, each of which says where it connects.

use super::{Section, Sections, addressed, file};
use crate::edit::before;

const LIB: &[&str] = &["src/lib.rs"];
const MANAGER: &[&str] = &["src/manager.rs"];

pub(super) fn of(package: &str) -> Option<Sections> {
    Some(match package {
        "bb8-postgres" => |_| {
            let header = "impl<T: MakeTlsConnect<Socket>> TRAIT for PostgresConnectionManager<T>";
            through(LIB, header, "config")
        },
        "bb8-redis" => |_| through(LIB, "impl TRAIT for RedisConnectionManager", "client"),
        "deadpool-diesel" => |_| {
            let header = "impl<C: diesel::Connection> TRAIT for Manager<C>";
            vec![file(MANAGER, [addressed(header, "::@::Target::address(&self.database_url)")])]
        },
        "deadpool-postgres" => |_| through(LIB, "impl TRAIT for Manager", "pg_config"),
        "deadpool-r2d2" => |_| {
            let header = "impl<M: r2d2::ManageConnection> TRAIT for Manager<M>";
            vec![file(MANAGER, [addressed(header, "::@::Target::of(&*self.r2d2_manager)")])]
        },
        "deadpool-redis" => |_| through(LIB, "impl TRAIT for Manager", "client"),
        "deadpool-sqlite" => |_| {
            let target = "::@::Target::file(&self.config.path)";
            vec![file(LIB, [addressed("impl TRAIT for Manager", target)])]
        },
        // It connects in a blocking job.
        "deadpool-sync" => {
            |_| vec![file(LIB, [before("SyncWrapper::new", "let f = ::@::in_this_connect(f);")])]
        }
        "postgres" => |_| through(&["src/config.rs"], "impl TRAIT for Config", "config"),
        "r2d2_mysql" => |_| {
            let target = "let it = &self.params;
                let host = it.get_socket().map_or(it.get_ip_or_hostname(), Into::into);
                ::@::Target::server(Some((*host).as_ref()), Some(it.get_tcp_port()), it.get_db_name())";
            vec![file(
                &["src/pool.rs"],
                [addressed("impl TRAIT for MySqlConnectionManager", target)],
            )]
        },
        "r2d2_postgres" => {
            |_| through(LIB, "impl<T> TRAIT for PostgresConnectionManager<T>", "config")
        }
        "r2d2_sqlite" => |_| {
            let target = r#"match &self.source {
                Source::File(path) => ::@::Target::file(path),
                _ => ::@::Target::file(":memory:".as_ref()),
            }"#;
            vec![file(LIB, [addressed("impl TRAIT for SqliteConnectionManager", target)])]
        },
        _ => return None,
    })
}

/// For a type that has its driver's options in `field`.
fn through(paths: &'static [&'static str], header: &str, field: &str) -> Vec<Section> {
    vec![file(paths, [addressed(header, &format!("::@::Target::of(&self.{field})"))])]
}
