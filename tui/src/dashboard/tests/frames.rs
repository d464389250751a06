use std::time::Duration;

use ratatui::style::{Color, Modifier};

use super::*;
use crate::{attach::Summary, dashboard::feed::Playhead};

fn each_screen(snapshot: &Snapshot, mut look: impl FnMut(&mut Dashboard, &str)) {
    for keys in SCREENS {
        let mut dashboard = Dashboard::showing(snapshot.clone());
        dashboard.press(keys);
        look(&mut dashboard, keys);
    }
}

#[test]
fn every_screen_keeps_its_look_at_narrow_usual_and_wide_sizes() {
    for (name, width, height) in [("narrow", 50, 20), ("usual", 80, 24), ("wide", 170, 36)] {
        let mut frames = String::new();
        each_screen(&sample::dry_shop(), |dashboard, keys| {
            frames += &format!("keys {keys:?}\n{}\n", dashboard.frame(width, height));
        });
        insta::assert_snapshot!(name, frames);
    }
}

#[test]
fn the_first_screen_names_the_dry_pool_the_cause_and_the_line() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.assert_shows("DRY  orders  long-hold");
    dashboard.assert_shows("3 callers wait because all 6 connections are held");
    dashboard.assert_shows("--> src/orders.rs:41  let conn = pool.get().await?;");
    dashboard.assert_shows_all(&["total ", "idle ", "waiting ", "41.2s  src/orders.rs:41"]);
}

#[test]
fn no_size_and_no_extreme_number_breaks_a_frame() {
    let mut extreme = sample::dry_shop();
    extreme.time_ms = u64::MAX;
    let pool = &mut extreme.pools[1];
    (pool.counts.max, pool.counts.total, pool.counts.held) = (None, usize::MAX, usize::MAX);
    (pool.holders[0].held_ms, pool.holders[0].slot) = (u64::MAX, u32::MAX);
    (pool.history[0].time_ms, pool.history[99].waiting) = (u64::MAX, u32::MAX);
    (pool.timeline[0].ended_ms, pool.holders[1].site.line) = (u64::MAX, u32::MAX);
    pool.name = "注文".repeat(200);
    let mut bare = sample::dry_shop();
    bare.pools = vec![Default::default()];

    let mut random = fastrand::Rng::with_seed(3);
    for snapshot in [extreme, bare, Snapshot::default()] {
        each_screen(&snapshot, |dashboard, _| {
            assert!(dashboard.frame(30, 5).contains("too small"));
            assert_eq!(dashboard.frame(0, 0), "");
            let sizes = (0..8).map(|_| (random.u16(36..190), random.u16(12..50)));
            for (width, height) in sizes.chain([(36, 12)]) {
                assert!(dashboard.frame(width, height).contains("q quit"), "{width}x{height}");
            }
        });
    }
}

#[test]
fn control_characters_are_shown_escaped() {
    each_screen(&sample::with_control_characters(), |dashboard, keys| {
        let frame = dashboard.frame(170, 36);
        assert!(!frame.contains(sample::CONTROLS), "{keys:?}");
        assert!(frame.contains(r"shop\u{1b}\u{7}\r"), "{frame}");
    });
}

#[test]
fn ascii_mode_has_a_stand_in_for_every_character() {
    each_screen(&sample::dry_shop(), |dashboard, keys| {
        let questions = dashboard.frame(170, 36).matches('?').count();
        dashboard.theme.unicode = false;
        let frame = dashboard.frame(170, 36);
        assert!(frame.is_ascii() && frame.matches('?').count() == questions, "{keys:?}\n{frame}");
    });
}

#[test]
fn without_colour_the_selection_still_shows() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    dashboard.theme.colour = false;
    dashboard.press("2j");
    let buffer = dashboard.buffer(80, 24);
    assert!(buffer.content.iter().all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset)));
    let reversed = |y| buffer[(10, y)].modifier.contains(Modifier::REVERSED);
    assert_eq!([4, 5, 6].map(reversed), [false, true, false]);
}

#[test]
fn old_data_stays_on_the_screen_and_is_marked_stale() {
    let since = Duration::from_secs(7);
    for (link, why) in [
        (Link::Stale(since), "No data for 7s"),
        (Link::Gone { since, error: None }, "ended 7s ago"),
    ] {
        let mut dashboard = Dashboard::showing(sample::dry_shop());
        dashboard.assert_lacks("STALE");
        assert!(dashboard.state.update(Update { link, ..Update::default() }));
        dashboard.assert_shows_all(&["STALE", why, "src/orders.rs:41"]);
    }
}

#[test]
fn with_no_application_it_says_what_to_do() {
    let mut dashboard = Dashboard::empty();
    dashboard.state.update(Update { link: Link::Alone, ..Update::default() });
    dashboard.assert_shows_all(&["POOLSCOPE=on", "--connect", "poolscope demo"]);
}

#[test]
fn the_picker_and_the_replay_bar_keep_their_look() {
    let mut dashboard = Dashboard::empty();
    let found = vec![Summary::of(&sample::dry_shop()), Summary { pid: 5000, health: None }];
    let applications = Some(found);
    dashboard.state.update(Update { link: Link::Undecided, applications, ..Update::default() });
    insta::assert_snapshot!("picker", dashboard.frame(80, 12));

    let marks_ms = [20_000, 45_000].into();
    let playhead =
        Playhead { at_ms: 30_000, length_ms: 90_000, speed: 2.0, playing: true, marks_ms };
    dashboard.receive(sample::dry_shop());
    dashboard.state.update(Update { link: Link::Replay(playhead), ..Update::default() });
    insta::assert_snapshot!("replay", dashboard.frame(80, 24));
}

#[test]
fn nothing_is_drawn_again_until_something_changes() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    assert!(!dashboard.state.update(Update { link: Link::Live, ..Update::default() }));
}

#[test]
fn the_first_step_of_the_advice_is_whole_on_a_usual_screen() {
    let mut shop = sample::woven_shop();
    let verdict = &mut shop.pools[1].verdict;
    verdict.message = verdict.message.repeat(3);
    verdict.advice =
        "end the transaction before the wait at crates/storefront/src/routes/orders.rs:43; or else"
            .into();
    let frame = Dashboard::showing(shop).frame(80, 24);
    for part in ["routes/orders.rs:43", "--> src/orders.rs:41", "3 callers wait", "8Endpoints"] {
        assert!(frame.contains(part), "{frame}");
    }
}

#[test]
fn a_helper_is_split_among_its_endpoints_and_their_time_into_the_database_and_elsewhere() {
    let mut dashboard = Dashboard::showing(sample::woven_shop());
    dashboard.press("8");
    insta::assert_snapshot!("endpoints", dashboard.frame(100, 24));
}

#[test]
fn source_that_was_saved_after_the_build_is_not_shown_as_the_blamed_line() {
    let mut dashboard = Dashboard::showing(sample::dry_shop());
    let file = std::fs::File::options()
        .append(true)
        .open(dashboard.source_root.path().join("src/orders.rs"));
    file.unwrap().set_modified(std::time::SystemTime::now()).unwrap();
    dashboard.assert_shows("--> src/orders.rs:41  (file changed since the build");
}
