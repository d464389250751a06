//! Sets the predictions of `poolscope report` beside real runs on PostgreSQL. `scripts/sizing` runs it.
#![cfg(unix)]

use std::{path::Path, thread, time::Duration};

use poolscope_test_support::Postgres;
use poolscope_woven_tests::{Ran, shop, tools};

const SECONDS: u64 = 45;

#[test]
fn predictions_beside_real_runs() {
    let (folder, target) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/applications"),
        Path::new(tools!().kept).join("applications"),
    );
    let mut build =
        tools!().command(folder.as_ref(), "poolscope run -- cargo build --locked --bin reported");
    Ran::of(build.env("CARGO_TARGET_DIR", &target)).ends(0);
    let (program, server) = (target.join("debug/reported"), Postgres::start());
    let start = |size: &serde_json::Value| {
        shop::start(&program, &server, &format!("faulty {size} {SECONDS}"))
    };

    let ample = start(&20.into());
    thread::sleep(Duration::from_secs(SECONDS));
    shop::own_figures(&ample);
    let sizing = shop::reported(&ample, tools!())["sizing"].take();
    let predictions = sizing["predictions"].as_array().unwrap();
    let advised = predictions.iter().position(|it| it["size"] == sizing["size"]).unwrap();
    let runs = [1, advised.div_ceil(2), advised]
        .map(|index| (&predictions[index], start(&predictions[index]["size"])));
    thread::sleep(Duration::from_secs(SECONDS));
    println!("size  waiting: predicted   real  mean wait: predicted   real");
    for (predicted, run) in runs {
        let real = shop::own_figures(&run);
        let [waiting, wait] = ["waiting", "mean_wait_ms"]
            .map(|name| [predicted, &real].map(|it| it[name].as_f64().unwrap()));
        let (size, [a, b], [c, d]) =
            (predicted["size"].to_string(), waiting.map(|share| share * 100.0), wait);
        println!("{size:>4} {a:18.1}% {b:5.1}% {c:19.1}ms {d:4.1}ms");
    }
}
