//! Reaching a server, with any kind of TLS, on a stream that the pool can follow.

mod cancel;
mod hosts;
mod link;
mod passfile;
mod role;
mod route;
mod task;
mod tcp;
mod tls;
#[cfg(unix)]
mod unix;

pub(super) use self::{
    cancel::Cancel,
    link::{Link, one_row},
    passfile::{DEFAULT_HOST, Passfile},
    role::Role,
    route::Route,
    tls::{Mode, Tls, Version},
};
