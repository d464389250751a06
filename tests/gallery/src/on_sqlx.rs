//! Faults that only sqlx's own interface can have, for each version of it.

macro_rules! programs {
    ($name:ident, $sqlx:ident) => {
        pub(crate) mod $name {
            use ::$sqlx as sqlx;

            include!("on_sqlx/programs.rs");
        }
    };
}

programs!(newer, sqlx);
programs!(older, sqlx08);
