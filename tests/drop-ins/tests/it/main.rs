//! The deadpool, bb8 and r2d2 drop-ins, under the names that an application gives them.

mod bb8_only;
mod deadpool_only;
mod every_pool;
mod fake;
mod observe;
mod off;
mod postgres;
mod r2d2_only;
mod redis;
mod sqlite;
mod subject;
