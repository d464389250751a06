//! What the dashboard knows and what the user has chosen.

mod current;
mod input;
mod modes;

pub(super) use self::{
    current::State,
    input::Effect,
    modes::{Flow, Mode, Scroll},
};
