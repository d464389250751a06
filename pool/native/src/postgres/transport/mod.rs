//! Reaching a server, with any kind of TLS, on a stream that the pool can follow.

mod cancel;
mod hosts;
mod link;
mod login;
mod task;
mod tcp;
#[cfg(unix)]
mod unix;

pub(super) use self::{
    link::Link,
    login::{Transport, connect},
};
