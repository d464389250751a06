//! `report` and `check --html`, and their page in Chromium.

use std::{fs, path::Path, process::Command};

use poolscope_test_support::program;
use serde_json::{Value, json};

use crate::application::{LEAKING_CODE, Machine, Ran, in_role, leaking_site};

const MARKUP: &str = r#"</td></script><img src=x onerror="document.title=1">"#;

/// Runs after the page's own script, and leaves what it has seen as the only text.
const PROBE: &str = r#"<script>
const names = () => [...document.querySelector("table").tBodies].map((body) => body.rows[0].cells[0].textContent);
const click = (title) => ([...document.querySelectorAll("th")].find((it) => it.textContent == title).click(), names());
const seen = {
  orders: [names(), click("checkouts"), click("checkouts")],
  flames: [...document.querySelectorAll(".flame.entry")].map((it) => Math.round(100 * it.offsetWidth / it.closest("figure").offsetWidth)),
  charts: document.querySelectorAll("svg").length,
  foreign: document.querySelectorAll("img, [src], [href]").length,
  overflows: document.documentElement.scrollWidth > innerWidth,
  background: getComputedStyle(document.body).backgroundColor,
};
document.documentElement.textContent = JSON.stringify(seen);
</script>"#;

fn in_chromium(page: &Path, width: u32, is_dark: bool) -> Value {
    let (probed, profile) = (page.with_extension("probed.html"), tempfile::tempdir().unwrap());
    fs::write(&probed, fs::read_to_string(page).unwrap() + PROBE).unwrap();
    let mut chromium = Command::new(program("chromium"));
    chromium.args(
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
            .split(' '),
    );
    chromium.args([
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--dump-dom",
    ]);
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(format!("--window-size={width},800"));
    chromium
        .arg(format!("--blink-settings=preferredColorScheme={}", u8::from(!is_dark)))
        .arg(probed);
    let dom = Ran::of(&mut chromium).expect(0, &["</html>"]).out;
    let text = dom
        .split_once(r#"<html lang="en">"#)
        .and_then(|(_, rest)| rest.split_once("</html>"))
        .unwrap()
        .0;
    serde_json::from_str(&text.replace("&lt;", "<").replace("&gt;", ">"))
        .unwrap_or_else(|_| panic!("{dom}"))
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_sorts_fits_follows_the_colour_scheme_and_keeps_text_as_text() {
    let machine = Machine::new();
    let site = json!({"file": MARKUP, "line": 1});
    let entry = |name, checkouts, seconds: u64| {
        let statements = json!([{"text": MARKUP, "runs": 1, "database_ns": 500_000_000}]);
        json!({"entry": name, "checkouts": checkouts, "slot_ns": seconds * 1_000_000_000, "database_ns": 500_000_000, "statements": statements})
    };
    let pool = json!({
        "name": MARKUP, "sites": [{"site": site, "entries": [entry(MARKUP, 9, 3), entry("browse", 10, 1)]}],
        "history": [{"time_ms": 500, "total": 1}, {"time_ms": 4_000, "total": 2, "waiting": 3}],
        "timeline": [{"site": site, "ended_ms": 3_000, "held_ms": 900}],
    });
    let finding = json!({"version": 1, "kind": "timeout", "severity": "critical", "pool": MARKUP, "message": MARKUP, "advice": MARKUP, "site": site, "stack": []});
    let snapshot = json!({"version": 1, "time_ms": 4_000, "process": {"name": MARKUP}, "pools": [pool], "findings": [finding]});
    let [recording, page] = ["recording", "page.html"].map(|name| machine.folder().join(name));
    let header = json!({"format": "poolscope-recording", "version": 1});
    fs::write(&recording, format!("{header}\n{}\n", json!({"snapshot": snapshot}))).unwrap();
    Ran::of(machine.poolscope(&["report", "--output"]).args([&page, &recording]))
        .expect(0, &["wrote"]);

    for (width, is_dark, background) in
        [(1_200, false, "rgb(255, 255, 255)"), (500, true, "rgb(21, 24, 29)")]
    {
        let orders = json!([[MARKUP, "browse"], ["browse", MARKUP], [MARKUP, "browse"]]);
        let wanted = json!({"orders": orders, "flames": [75, 25], "charts": 2, "foreign": 0, "overflows": false, "background": background});
        assert_eq!(in_chromium(&page, width, is_dark), wanted);
    }
}

#[test]
fn a_running_application_and_its_recording_are_reported_and_no_recording_is_overwritten() {
    let machine = Machine::new();
    machine.run(&["report"]).expect(1, &["no application"]);
    let _application = machine.start("orders");
    let wanted = ["Pool orders", &leaking_site(), LEAKING_CODE, "What to do"];
    machine.run(&["report"]).expect(0, &wanted);
    assert!(
        !machine.run(&["report", "--no-source"]).expect(0, &wanted[..2]).out.contains(LEAKING_CODE)
    );

    let file = machine.folder().join("outage.zst").to_str().unwrap().to_owned();
    machine.run(&["record", &file, "--duration", "100ms"]).expect(0, &["saved"]);
    machine.run(&["report", &file, "--output", &file]).expect(1, &["is a recording"]);
    machine
        .run(&["report", &file, "--against", &file])
        .expect(0, &wanted)
        .expect(0, &["Did it work"]);
    machine.run(&["report", &file, "missing"]).expect(1, &["cannot read missing"]);
    machine.run(&["report", &file, "--pid", "1"]).expect(2, &["cannot be used"]);
}

#[test]
fn check_writes_the_page_with_the_figures_of_processes_that_have_ended() {
    let machine = Machine::new();
    let page = machine.folder().join("pools.html").to_str().unwrap().to_owned();
    let script = format!("{}; {}", in_role("leaks-once"), in_role("healthy"));
    machine
        .run(&["check", "--html", &page, "--", "sh", "-c", &script])
        .expect(1, &["error[long-hold]"]);
    let page = fs::read_to_string(page).unwrap();
    for part in ["poolscope check failed: 1 error in 2 processes", "had 2 checkouts", LEAKING_CODE]
    {
        assert!(page.contains(part), "{page}");
    }
}
