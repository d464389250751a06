//! With recording off, the drop-ins only pass calls on.

use std::{env, panic::AssertUnwindSafe, process::Command};

use poolscope_test_support::PATIENCE;

use crate::{fake::Fake, subject::Subject};

#[test]
fn off_they_start_no_thread_and_open_no_socket() {
    if env::var("POOLSCOPE").as_deref() == Ok("off") {
        return use_each_pool();
    }
    let folder = tempfile::tempdir().unwrap();
    let mut again = Command::new(env::current_exe().unwrap());
    again.args(["--exact", "off::off_they_start_no_thread_and_open_no_socket"]);
    let output =
        again.env("POOLSCOPE", "off").env("POOLSCOPE_DIR", folder.path()).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains("1 passed"), "{printed}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::main(flavor = "current_thread")]
async fn use_each_pool() {
    let threads = || std::fs::read_dir("/proc/self/task").map(Iterator::count).ok();
    let before = threads();
    let _bb8 = used::<bb8::Pool<Fake>>().await;
    let _deadpool = used::<deadpool::managed::Pool<Fake>>().await;
    assert_eq!(threads(), before);
    // r2d2 has threads of its own.
    let _r2d2 = used::<r2d2::Pool<Fake>>().await;
    assert_eq!(poolscope_instrument::snapshot().pools, []);
}

async fn used<P: Subject>() -> P {
    let pool = P::build("unseen", &Fake::default(), 1, PATIENCE);
    let (guard, _) = pool.take().await.unwrap();
    P::allow(&guard, Some(PATIENCE));
    let panic = std::panic::catch_unwind(AssertUnwindSafe(|| pool.check_all_returned()));
    assert!(panic.unwrap_err().downcast::<String>().unwrap().contains("POOLSCOPE=on"));
    drop(guard);
    pool.check_all_returned();
    pool
}
