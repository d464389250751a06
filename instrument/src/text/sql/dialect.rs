//! Whose rules for quotes and comments a statement follows.

/// The kind of server that a statement is sent to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Dialect {
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    MySql,
    /// SQLite.
    Sqlite,
    /// Any other. Only the keywords that begin a statement are shown.
    #[default]
    Unknown,
}

impl Dialect {
    /// From a URL, libpq's `key=value` pairs or the path of a SQLite file.
    pub fn of_url(url: &str) -> Self {
        match url.split_once(':').map_or("", |(scheme, _)| scheme) {
            "postgres" | "postgresql" => Self::Postgres,
            "mysql" | "mariadb" => Self::MySql,
            "sqlite" | "file" => Self::Sqlite,
            _ if url.contains("://") || url.is_empty() => Self::Unknown,
            _ if !url.contains('=') => Self::Sqlite,
            _ if ["host=", "dbname=", "service="].iter().any(|key| url.contains(key)) => {
                Self::Postgres
            }
            _ => Self::Unknown,
        }
    }
}

/// Where a backslash escapes a quote, as PostgreSQL's `standard_conforming_strings` decides.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Backslashes {
    /// Only in such as `E'\''`.
    #[default]
    InEscapeStrings,
    /// In plain strings too.
    InAllStrings,
}

#[cfg(test)]
mod tests {
    use super::Dialect::{self, *};

    #[test]
    fn an_address_tells_its_dialect() {
        for (address, dialect) in [
            ("postgresql://db/shop", Postgres),
            ("host=db password=a:b", Postgres),
            ("mysql://db", MySql),
            ("shop.db", Sqlite),
            (":memory:", Sqlite),
            ("file:shop?mode=memory", Sqlite),
            ("oracle://db/shop", Unknown),
            ("Server=db;Database=shop", Unknown),
        ] {
            assert_eq!(Dialect::of_url(address), dialect, "{address}");
        }
    }
}
