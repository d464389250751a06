//! The little that the pool reads of SQL.

mod commands;
mod literals;
mod tokens;

pub(super) use self::{
    commands::{Command, Statements},
    literals::without_literals,
    tokens::Backslashes,
};
