//! The little that the pool reads of SQL.

mod commands;
mod effects;
mod literals;
mod tokens;

pub(super) use self::{
    commands::{Command, Statements},
    effects::{Effect, SessionUse},
    literals::without_literals,
    tokens::Backslashes,
};
