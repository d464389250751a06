use poolscope_instrument::model::Severity;

use super::*;
use crate::{attach::Summary, dashboard::feed::Control};

#[test]
fn the_selection_stays_on_its_holder_as_others_come_and_go() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.press("2jjj");
    dashboard.assert_shows("for 24.5s by task 22");

    let mut later = sample::dry_shop();
    later.pools[1].holders.drain(..2);
    dashboard.receive(later.clone());
    dashboard.assert_shows("for 24.5s by task 22");

    later.pools[1].holders.remove(0);
    dashboard.receive(later);
    dashboard.assert_shows("for 16.1s by task 23");
}

#[test]
fn an_opened_holder_can_be_read_after_it_returns() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.press(ENTER);
    dashboard.assert_lacks("gone");
    let mut later = sample::dry_shop();
    later.pools[1].holders.clear();
    dashboard.receive(later);
    dashboard.assert_shows_all(&["gone; as last seen", "by task 20", "shop::orders::pay"]);
}

#[test]
fn sorting_moves_through_the_columns_and_reverses() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.press("4");
    dashboard.assert_shows("--> src/orders.rs:41");
    dashboard.press("ss");
    dashboard.assert_shows_all(&["SITE▲", "--> src/catalog.rs:12"]);
    dashboard.press("r");
    dashboard.assert_shows_all(&["SITE▼", "--> src/orders.rs:41"]);
}

#[test]
fn a_filter_takes_words_in_any_case_and_keys_are_letters_while_it_is_typed() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.press("2/ORDERS overdue");
    dashboard.assert_shows("4 found");
    assert_eq!(dashboard.press("q"), None);
    dashboard.press(ENTER);
    dashboard.assert_shows("Nothing matches");
    dashboard.press(ESC);
    dashboard.assert_shows("1 of 8");
    assert_eq!(dashboard.press("q"), Some(Effect::Quit));
}

#[test]
fn a_pause_holds_the_screen_and_resuming_catches_up() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.press(" ");
    let mut later = sample::dry_shop();
    later.pools[1].verdict.message = "a later verdict".into();
    dashboard.receive(later);
    dashboard.assert_shows("PAUSED");
    dashboard.assert_lacks("a later verdict");
    dashboard.press(" ");
    dashboard.assert_shows("a later verdict");
}

#[test]
fn the_overview_follows_the_worst_pool_until_one_is_chosen() {
    let mut healthy = sample::dry_shop();
    healthy.pools[1].verdict.severity = Severity::Info;
    let mut dashboard = Dashboard::showing(healthy);
    dashboard.assert_shows("OK  cache");
    dashboard.receive(sample::dry_shop());
    dashboard.assert_shows("DRY  orders");
    dashboard.press("l");
    dashboard.receive(sample::dry_shop());
    dashboard.assert_shows("OK  cache");
    dashboard.press("2");
    dashboard.assert_lacks("orders.rs");
    dashboard.press(ESC);
    dashboard.assert_shows("orders.rs");
}

#[test]
fn the_time_axis_fits_a_young_application_until_it_is_zoomed() {
    let mut young = sample::dry_shop();
    young.process.started_ms = young.time_ms - 20_000;
    let mut dashboard = Dashboard::showing(young);
    for span in ["30s", "5m", "15s", "1m", "5m"] {
        dashboard.assert_shows(&format!("over the last {span} "));
        dashboard.press("z");
    }
}

#[test]
fn arrows_do_what_the_vi_keys_do() {
    use KeyCode::{Down, Left, Right, Up};
    let [mut arrows, mut letters] = [(); 2].map(|()| Dashboard::showing(sample::dry_shop()));
    for (arrow, letter) in [(Down, "j"), (Down, "j"), (Up, "k"), (Right, "l"), (Left, "h")] {
        let before = arrows.buffer(80, 24);
        arrows.state.press(arrow.into());
        letters.press(letter);
        assert_ne!(arrows.buffer(80, 24), before);
        assert_eq!(arrows.buffer(80, 24), letters.buffer(80, 24));
    }
}

#[test]
fn the_editor_opens_at_the_blamed_line_or_says_that_the_file_is_missing() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    let file = dashboard.source_root.path().join("src/orders.rs");
    assert_eq!(dashboard.press("e"), Some(Effect::Edit { file, line: 41 }));
    assert_eq!(dashboard.press("3e"), None);
    dashboard.assert_shows("cannot find src/catalog.rs; name its root with --source-root");
}

#[test]
fn the_picker_attaches_to_the_application_under_the_cursor() {
    let mut dashboard = Dashboard::empty();
    let applications = Some([7, 8, 9].map(|pid| Summary { pid, health: None }).to_vec());
    dashboard.state.update(Update { link: Link::Undecided, applications, ..Update::default() });
    assert_eq!(dashboard.press("j\n"), Some(Effect::Control(Control::Attach(8))));
}

#[test]
fn any_keys_on_changing_data_leave_a_whole_frame() {
    let keys: Vec<_> = "1234567jkhlgGsrbz/ap?n[x \t\n\x1b".chars().collect();
    let mut random = fastrand::Rng::with_seed(4);
    let mut dashboard = Dashboard::empty();
    for _ in 0..1_000 {
        if random.u8(..5) == 0 {
            let mut snapshot = sample::dry_shop();
            snapshot.process.pid = random.u32(..20).min(1);
            snapshot.findings.retain(|_| random.bool());
            snapshot.pools.retain(|_| random.u8(..4) > 0);
            snapshot.pools.iter_mut().for_each(|pool| pool.holders.retain(|_| random.bool()));
            dashboard.receive(snapshot);
        }
        dashboard.press(&keys[random.usize(..keys.len())].to_string());
        dashboard.assert_shows("poolscope");
    }
}
