//! A forked child never hangs on our locks, finds its own leaks, and leaves its parent's things alone.
#![allow(unsafe_code)]

use std::{
    mem,
    net::TcpListener,
    os::unix::net::UnixStream,
    process,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use poolscope_instrument::{
    Kind, flush, live,
    recorder::{Upstream, UpstreamCounts},
    snapshot,
};
use poolscope_test_support::{PATIENCE, free_port, wait_until};

use crate::{
    caller,
    child::{Child, stderr_of},
    pool,
};

/// Runs `work` in a forked child, which an alarm ends if it hangs, and waits for its success.
fn in_fork(work: impl FnOnce()) -> u32 {
    // SAFETY: the child runs only the code under test, and never returns from here.
    unsafe {
        let pid = libc::fork();
        if pid == 0 {
            libc::alarm(PATIENCE.as_secs() as u32);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            libc::_exit(outcome.is_err().into());
        }
        let mut status = 0;
        assert_eq!((libc::waitpid(pid, &mut status, 0), status), (pid, 0));
        pid as u32
    }
}

#[test]
fn a_child_reports_its_own_leak_and_not_its_parents_holds() {
    let child = Child::running(|| {
        let orders = pool("orders", 3);
        let _parents = orders.grant(&caller(&orders));
        in_fork(|| process::exit(0));
        let pid = in_fork(|| {
            mem::forget(orders.grant(&caller(&orders)));
            assert_eq!(live::discover().len(), 2);
            process::exit(0);
        });
        eprintln!("the child was {pid}.");
        assert_eq!(live::discover().iter().map(|it| it.pid).collect::<Vec<_>>(), [process::id()]);
    });
    let stderr = stderr_of(&mut child.command());
    let [finding] = &child.findings()[..] else { panic!("{stderr}") };
    assert_eq!((finding.kind, finding.count), (Kind::NeverReturned, 1));
    assert!(stderr.contains(&format!("the child was {}.", finding.pid)), "{stderr}");
}

#[test]
fn a_child_keeps_none_of_its_parents_sockets_open() {
    let child = Child::running(|| {
        let _orders = pool("orders", 1);
        let sockets = || {
            let files = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
            let targets = files.filter_map(|file| file.path().read_link().ok());
            targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
        };
        assert!(sockets() >= 2);
        let inherited = sockets() - 2;
        in_fork(|| assert_eq!(sockets(), inherited));
        UnixStream::connect(&live::discover()[0].socket).unwrap();
        let port = std::env::var("POOLSCOPE_LISTEN").unwrap();
        assert!(TcpListener::bind(format!("127.0.0.1:{port}")).is_err());
    });
    let mut command = child.command();
    stderr_of(command.env("POOLSCOPE_LISTEN", free_port().to_string()).env("POOLSCOPE_TOKEN", "t"));
}

/// A pool whose counts are behind a lock that its checkouts take too.
struct Locking(Arc<Mutex<()>>);

impl Upstream for Locking {
    fn counts(&self) -> Option<UpstreamCounts> {
        let _locked = self.0.lock().unwrap();
        thread::sleep(Duration::from_micros(200));
        Some(UpstreamCounts::default())
    }
}

#[test]
fn no_child_hangs_whatever_the_other_threads_were_doing() {
    let child = Child::running(|| {
        let (orders, upstream) = (pool("orders", 100), Arc::<Mutex<()>>::default());
        orders.set_upstream(Locking(upstream.clone()));
        let (is_done, has_symbols) = (AtomicBool::new(false), AtomicBool::new(false));
        let repeat = |work: &dyn Fn()| {
            while !is_done.load(Relaxed) {
                work();
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| repeat(&|| drop(orders.grant(&caller(&orders)))));
            scope.spawn(|| repeat(&|| drop(pool("passing", 1))));
            scope.spawn(|| repeat(&flush));
            scope.spawn(|| repeat(&|| has_symbols.store(!snapshot().pools.is_empty(), Relaxed)));
            let forks = scope.spawn(|| {
                for round in 0..120 {
                    if round == 2 {
                        wait_until("a snapshot", || has_symbols.load(Relaxed));
                    }
                    in_fork(|| {
                        drop(upstream.lock());
                        drop((orders.grant(&caller(&orders)), pool("own", 1)));
                        assert!(snapshot().pools.iter().any(|pool| pool.name == "orders"));
                    });
                }
            });
            let outcome = forks.join();
            is_done.store(true, Relaxed);
            outcome.unwrap();
        });
    });
    stderr_of(&mut child.command());
}
