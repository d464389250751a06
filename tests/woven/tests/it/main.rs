//! Programs that are built under `poolscope run`, and then run.
#![cfg(unix)]

mod applications;
mod asked;
mod builds;
mod causes;
mod compiling;
mod config;
mod harmless;
mod hazards;
mod holders;
mod kinds;
mod reports;
mod route;
#[path = "../../../gallery/tests/gallery/scenes.rs"]
mod scenes;
mod target_folder;
mod tutorial;
