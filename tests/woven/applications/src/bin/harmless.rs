//! Programs that pass when they are built plain. `DATABASE_URL` names one.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    fmt, mem, panic, process,
    sync::{
        atomic::{AtomicIsize, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::Duration,
};

use deadpool::{managed, unmanaged};
use tokio::runtime::{Handle, Runtime};
use tracing_subscriber::{Layer, layer::Context, prelude::*};

fn main() {
    panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        process::exit(101);
    }));
    match &*std::env::var("DATABASE_URL").unwrap() {
        "log layer that spawns" => Runtime::new().unwrap().block_on(ships_a_finding()),
        "log layer that spawns, with a pool outside the runtime" => {
            until_a_finding(|logged| drop((tokio::spawn(async {}), logged.send(()))))
        }
        "log layer that panics" => until_a_finding(|logged| panic!("{:?}", logged.send(()))),
        "count of tasks" => Runtime::new().unwrap().block_on(counts_tasks()),
        "error that panics" => fails_to_connect(|_| panic!()),
        "endless error" => fails_to_connect(endless),
        "forgotten guards" => forgets_guards(),
        other => panic!("no {other}"),
    }
}

struct OnEvent<F>(F);

impl<S: tracing::Subscriber, F: Fn() + 'static> Layer<S> for OnEvent<F> {
    fn on_event(&self, _: &tracing::Event<'_>, _: Context<'_, S>) {
        self.0();
    }
}

/// The task that the layer spawns must really run.
async fn ships_a_finding() {
    let (ship, mut shipped) = tokio::sync::mpsc::unbounded_channel();
    let layer = OnEvent(move || {
        let ship = ship.clone();
        tokio::spawn(async move { ship.send(()) });
    });
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer)).unwrap();
    // Built where there is no runtime, as a `static` may be.
    let pool = thread::spawn(|| unmanaged::Pool::from(vec![0])).join().unwrap();
    let _held = pool.get().await.unwrap();
    shipped.recv().await;
}

fn until_a_finding(on_event: fn(&mpsc::Sender<()>)) {
    let (logged, has_logged) = mpsc::channel();
    let layer = OnEvent(move || on_event(&logged));
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer)).unwrap();
    let pool = unmanaged::Pool::from(vec![0]);
    let _held = pool.try_get().unwrap();
    has_logged.recv().unwrap();
}

async fn counts_tasks() {
    let alive = || Handle::current().metrics().num_alive_tasks();
    let pool = unmanaged::Pool::from(vec![0]);
    let _held = pool.get().await.unwrap();
    assert_eq!(alive(), 0);
    tokio::spawn(std::future::pending::<()>());
    assert_eq!(alive(), 1);
}

type Print = fn(&mut fmt::Formatter<'_>) -> fmt::Result;

/// A manager, and its error.
struct Unprintable(Print);

impl fmt::Debug for Unprintable {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        process::abort()
    }
}

impl fmt::Display for Unprintable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0(f)
    }
}

fn endless(f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str("again and ")?;
    endless(f)
}

impl managed::Manager for Unprintable {
    type Type = ();
    type Error = Self;

    async fn create(&self) -> Result<(), Self> {
        Err(Self(self.0))
    }

    async fn recycle(&self, _: &mut (), _: &managed::Metrics) -> managed::RecycleResult<Self> {
        Ok(())
    }
}

fn fails_to_connect(print: Print) {
    let pool: managed::Pool<_> = managed::Pool::builder(Unprintable(print)).build().unwrap();
    Runtime::new().unwrap().block_on(async {
        while pool.get().await.is_err() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    });
}

fn forgets_guards() {
    const COUNT: isize = 20_000;
    let take = |_| unmanaged::Pool::from(vec![0]).try_get().unwrap();
    // Some that come back late, when their pools are no longer listed.
    drop((0..100).map(take).collect::<Vec<_>>());
    let before = ALLOCATED.load(Relaxed);
    (0..COUNT).map(take).for_each(mem::forget);
    let each = (ALLOCATED.load(Relaxed) - before) / COUNT;
    assert!(each < 4_000, "{each} bytes");
    println!("{each} bytes");
}

static ALLOCATED: AtomicIsize = AtomicIsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: it is the system's.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size() as isize, Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        ALLOCATED.fetch_sub(layout.size() as isize, Relaxed);
        unsafe { System.dealloc(block, layout) }
    }
}
