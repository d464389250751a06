//! The pool's own threads and switches, each in a process of its own.
#![cfg(target_os = "linux")]

use std::{fs, io, process::Command};

use poolscope::{Kind, Manager, Pool, model::ServerView, sqlite::Sqlite};
use poolscope_test_support::{PATIENCE, wait_for};

/// Runs `test` in a new process with `variables`, where no other test has threads.
fn alone(variables: &[(&str, &str)], test: fn()) {
    if std::env::var_os("ALONE").is_some() {
        return test();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args(["--exact", std::thread::current().name().unwrap()]).env("ALONE", "1");
    let output = child.envs(variables.iter().copied()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
}

fn use_a_pool_without_a_runtime() {
    let pool = Pool::builder(Sqlite::memory()).build().unwrap();
    assert!(pool.blocking_get().unwrap().blocking_call(|sqlite| sqlite.is_autocommit()));
}

#[test]
fn the_fallback_runtimes_threads_take_no_signals() {
    alone(&[], || {
        use_a_pool_without_a_runtime();
        let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
        let statuses: Vec<_> =
            threads.filter_map(|it| fs::read_to_string(it.path().join("status")).ok()).collect();
        for name in ["poolscope-pool", "poolscope-work"] {
            let status = statuses.iter().find(|status| status.contains(name)).expect(name);
            let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:\t")).unwrap();
            let mask = u64::from_str_radix(mask, 16).unwrap();
            assert_eq!(mask >> (libc::SIGTERM - 1) & 1, 1, "{name}");
        }
    });
}

#[test]
#[allow(unsafe_code)]
fn a_forked_child_gets_a_fallback_runtime_of_its_own() {
    struct Plain;
    impl Manager for Plain {
        type Connection = ();
        type Error = io::Error;

        async fn connect(&self) -> io::Result<()> {
            Ok(())
        }
    }

    alone(&[], || {
        let works = || Pool::builder(Plain).build().is_ok_and(|pool| pool.blocking_get().is_ok());
        assert!(works());
        // SAFETY: the child takes no lock of the test harness's, and leaves by `_exit`.
        let status = unsafe {
            let (child, mut status) = (libc::fork(), -1);
            if child == 0 {
                libc::alarm(PATIENCE.as_secs() as u32);
                libc::_exit(i32::from(!works()));
            }
            libc::waitpid(child, &mut status, 0);
            status
        };
        assert_eq!(status, 0);
    });
}

fn long_hold_has_the_servers_view() -> bool {
    struct Inspected;
    impl Manager for Inspected {
        type Connection = ();
        type Error = io::Error;

        async fn connect(&self) -> io::Result<()> {
            Ok(())
        }

        fn session_id(&self, (): &()) -> Option<i64> {
            Some(1)
        }

        async fn inspect_session(&self, _: i64) -> Option<ServerView> {
            Some(ServerView::default())
        }
    }

    let (sender, findings) = std::sync::mpsc::channel();
    let _subscription = poolscope::subscribe(move |finding| drop(sender.send(finding.clone())));
    let pool = Pool::builder(Inspected).max_size(1).check_timeout(PATIENCE).build().unwrap();
    let held = pool.blocking_get().unwrap();
    held.set_hold_threshold(std::time::Duration::from_millis(1));
    let long_hold = || findings.try_iter().find(|finding| finding.kind == Kind::LongHold);
    wait_for("a long-hold", long_hold).evidence.server.is_some()
}

#[test]
fn a_manager_is_asked_about_a_long_hold() {
    alone(&[], || assert!(long_hold_has_the_servers_view()));
}

#[test]
fn with_probing_off_it_is_not() {
    alone(&[("POOLSCOPE_PROBE", "off")], || assert!(!long_hold_has_the_servers_view()));
}
