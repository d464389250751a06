//! `poolscope report` on a shop that knows where its own time goes.

use poolscope_test_support::{Postgres, wait_for};
use poolscope_woven_tests::{shop, tools};
use serde_json::Value;

use crate::{applications::marked, route};

#[test]
#[ignore = "needs PostgreSQL"]
fn the_split_of_time_is_within_five_points_and_a_fix_shows() {
    let (server, folder) = (Postgres::start(), tempfile::tempdir().unwrap());
    let faulty = shop::start(&route::program("reported"), &server, "faulty 20 4");
    let own = shop::own_figures(&faulty);
    let pool = wait_for("the await", || {
        Some(shop::reported(&faulty, tools!())).filter(|it| it["awaits"][0].is_object())
    });
    let [pay, browse] = &pool["entries"].as_array().unwrap()[..] else { panic!("{pool:#}") };
    assert_eq!([&pay["entry"], &browse["entry"]], ["reported::faulty::pay", "reported::browse"]);
    let shares = |times: Vec<&Value>| {
        let times: Vec<_> = times.iter().map(|time| time.as_f64().unwrap()).collect();
        Vec::from_iter(times.iter().map(|time| 100.0 * time / times.iter().sum::<f64>()))
    };
    let parts = [pay, browse]
        .into_iter()
        .flat_map(|it| [&it["slot_ms"]["database"], &it["slot_ms"]["elsewhere"]]);
    let (reported, known) =
        (shares(parts.collect()), shares(own["slot_time"].as_array().unwrap().iter().collect()));
    assert!(
        reported.iter().zip(&known).all(|(a, b)| (a - b).abs() < 5.0),
        "{reported:?} {known:?}"
    );
    println!("reported {reported:.1?}, known {known:.1?}");

    let line = |mark| marked("reported", mark).unwrap().line;
    assert_eq!(
        [&pay["lines"][1]["site"]["line"], &browse["lines"][0]["site"]["line"]],
        [line("helper"); 2]
    );
    assert_eq!(pool["awaits"][0]["site"]["line"], line("gateway"));
    assert_eq!(browse["statements"][0]["text"], "select pg_sleep(?) as session");
    assert_eq!(browse["statements"][0]["runs"], browse["checkouts"]);

    let before = folder.path().join("before.zst");
    faulty.run(tools!(), &format!("poolscope record --duration 100ms {}", before.display()));
    let mended = shop::start(&route::program("reported"), &server, "mended 20 1");
    shop::own_figures(&mended);
    let said = mended
        .run(tools!(), &format!("poolscope report --format json --against {}", before.display()))
        .said;
    let against = &serde_json::from_str::<Value>(&said).unwrap()["against"];
    let moved = &against["pools"][0]["entries"][0]["lines"][1];
    assert!(
        moved["site"]["after"]["line"].as_u64() > moved["site"]["before"]["line"].as_u64(),
        "{against:#}"
    );
    assert_eq!([&against["hazards"]["before"], &against["hazards"]["after"]], [1, 0]);
}
