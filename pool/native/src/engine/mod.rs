//! The pool's moving parts: it feeds events to the state machine and carries out its decisions.

mod checking;
mod clock;
mod closing;
mod connecting;
mod inspecting;
mod job;
mod maintainer;
mod returning;
mod shared;
mod waiting;

pub(crate) use self::{
    shared::{Contents, Engine, Hold, Member, OnReturn, Outcome},
    waiting::{Arrival, Wait, WaitLimit},
};
