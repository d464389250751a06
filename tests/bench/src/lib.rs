//! What the benchmark and the soak share. Both read `/proc`, so they need Linux.

use std::{
    fs,
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

/// A runtime with a worker for each of two cores.
pub fn runtime() -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).enable_all().build().expect("start a runtime")
}

/// The same with each worker on a core of its own. In short runs Linux can leave both on one.
pub fn pinned_runtime() -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).on_thread_start(pin_to_a_core).enable_all();
    builder.build().expect("start a runtime")
}

/// Pins the calling threads to the first two cores in turn.
pub fn pin_to_a_core() {
    static TURN: AtomicUsize = AtomicUsize::new(0);
    static CORES: LazyLock<Vec<core_affinity::CoreId>> =
        LazyLock::new(|| core_affinity::get_core_ids().expect("list the cores"));
    core_affinity::set_for_current(CORES[TURN.fetch_add(1, Relaxed) % CORES.len().min(2)]);
}

/// This process's resident memory that no file backs, in MB.
pub fn memory_mb() -> f64 {
    status("RssAnon:") as f64 / 1024.0
}

/// How many threads this process has.
pub fn threads() -> usize {
    status("Threads:")
}

/// How many descriptors this process has open.
pub fn descriptors() -> usize {
    fs::read_dir("/proc/self/fd").expect("read /proc").count()
}

fn status(key: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").expect("read /proc");
    let value = status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    value.and_then(|value| value.parse().ok()).expect("a number in /proc/self/status")
}

/// Sends findings nowhere: these programs cause some on purpose.
pub fn silence_findings() {
    tracing_subscriber::fmt().with_writer(std::io::sink).init();
}
