//! The `poolscope` binary against applications in other processes.
#![cfg(unix)]

mod application;
mod check;
mod commands;
mod dashboard;
mod layers;
mod recording;
mod released;
mod report;
mod terminal;
