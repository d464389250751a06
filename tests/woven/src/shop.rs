//! Runs the program `reported`, a shop under load.

use std::{path::Path, process::Command};

use poolscope_test_support::{Postgres, wait_for};
use serde_json::Value;

use crate::{Tools, Watched};

/// Starts it, with hazards on. `arguments` have spaces between them.
pub fn start(program: &Path, server: &Postgres, arguments: &str) -> Watched {
    let mut command = Command::new(program);
    command.args(arguments.split(' ')).env("DATABASE_URL", server.url());
    Watched::start(command.env("POOLSCOPE_HAZARDS", "on").env("POOLSCOPE_HOLD_THRESHOLD", "30s"))
}

/// Waits for the end of its load, and gives what it has measured itself.
pub fn own_figures(shop: &Watched) -> Value {
    wait_for("the end of the load", || {
        shop.stderr()
            .lines()
            .find_map(|line| serde_json::from_str(line).ok().filter(Value::is_object))
    })
}

/// What `poolscope report` says of its pool.
pub fn reported(shop: &Watched, tools: Tools) -> Value {
    let said = shop.run(tools, "poolscope report --format json").said;
    serde_json::from_str::<Value>(&said).unwrap()["pools"][0].take()
}
