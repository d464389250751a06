//! A library's pool, as the ledger knows it.

use std::{any::type_name, collections::VecDeque, fmt, panic::Location, sync::Mutex};

use poolscope_instrument::{
    drop_in::is_runtime_bound,
    follow,
    recorder::{self, PoolSpec, Recorder},
};

use crate::{
    auto_traits::state_auto_traits,
    connecting::Connecting,
    export::{self, StartExporters},
    guest, naming,
    target::Target,
    ticket::Ticket,
};

/// Lives in the state that the library's handles share. The default records nothing.
#[derive(Default)]
pub struct Pool {
    recorder: Option<Recorder>,
    pub(crate) spare: Mutex<Spare>,
    /// Whether a driver is to tell its target.
    is_target_pending: bool,
    is_debug_build: bool,
}

state_auto_traits!(Pool: Option<Recorder>, Mutex<Spare>, bool);

/// Slots for which the library has no struct that could carry them.
#[derive(Default)]
pub(crate) struct Spare {
    pub(crate) idle: Vec<Ticket>,
    /// Between two tries, or before the first.
    pub(crate) connecting: VecDeque<Connecting>,
    /// Checkouts whose slots the library never frees.
    pub(crate) leaked: Vec<Ticket>,
}

/// What is known of a pool when it is built. Make it with [`spec!`](crate::spec).
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Spec {
    pub library: &'static str,
    pub min: usize,
    pub max: Option<usize>,
    pub target: Target,
    /// As the application is compiled, which this crate is not.
    pub aborts_on_panic: bool,
    /// The same.
    pub is_debug_build: bool,
    /// A file of the library, as the compiler spells it.
    pub file: &'static str,
    /// The library's package and version, as Cargo names the folder of a download.
    pub folder: &'static str,
    pub start_exporters: StartExporters,
}

/// A [`Spec`] from the library's name, the minimum, the maximum and the [`Target`].
#[macro_export]
macro_rules! spec {
    ($library:literal, $min:expr, $max:expr, $target:expr) => {
        $crate::Spec {
            library: $library,
            min: $min,
            max: ::std::convert::Into::into($max),
            target: $target,
            aborts_on_panic: ::std::cfg!(panic = "abort"),
            is_debug_build: ::std::cfg!(debug_assertions),
            file: ::std::file!(),
            folder: ::std::concat!(
                ::std::env!("CARGO_PKG_NAME"),
                "-",
                ::std::env!("CARGO_PKG_VERSION")
            ),
            start_exporters: ::__poolscope::start_exporters,
        }
    };
}

impl Pool {
    /// Lists a pool of `Connection`s, unless recording is off.
    #[track_caller]
    pub fn new<Connection: ?Sized>(spec: Spec) -> Self {
        Self::listed(spec, type_name::<Connection>())
    }

    #[track_caller]
    fn listed(spec: Spec, connection: &'static str) -> Self {
        if guest::is_claimed(spec.library) || !recorder::recording(true) {
            return Self::default();
        }
        recorder::note_downloaded(spec.file, spec.folder);
        if naming::is_a_test_librarys(connection, Location::caller()) {
            return Self::default();
        }
        export::start_once(spec.start_exporters);
        if spec.aborts_on_panic {
            recorder::flush_on_panic();
        }
        let is_debug_build = spec.is_debug_build;
        let is_target_pending = matches!(spec.target, Target::Pending { .. });
        // Their connections to a server rest on the runtime that opened them.
        let has_async_sockets = ["sqlx", "mysql_async"].contains(&spec.library)
            && matches!(spec.target, Target::Server(_));
        let spec = PoolSpec {
            library: spec.library,
            min: spec.min,
            max: spec.max,
            runtime_bound: has_async_sockets || is_runtime_bound(connection),
            target_may_differ: spec.target == Target::Pending { may_differ: true },
            target: spec.target.into_text(),
            followed_as: follow::decide(spec.is_debug_build).then_some(connection),
            last_resort_name: naming::of_type(connection),
            ..PoolSpec::default()
        };
        let recorder = Recorder::new(spec, Location::caller());
        guest::built(recorder.id());
        Self {
            recorder: Some(recorder),
            spare: Mutex::default(),
            is_target_pending,
            is_debug_build,
        }
    }

    #[inline]
    pub(crate) fn recorder(&self) -> Option<&Recorder> {
        self.recorder.as_ref()
    }

    /// Whether anything is recorded of it.
    #[inline]
    pub fn is_recorded(&self) -> bool {
        self.recorder.is_some()
    }

    /// The library has set a slot aside for a new connection.
    pub fn connecting(&self) -> Connecting {
        Connecting::begin(self.recorder(), self.is_target_pending, self.is_debug_build)
    }

    /// Follows a change of size. `None` is no limit.
    pub fn resized(&self, min: usize, max: Option<usize>, max_idle: Option<usize>) {
        if let Some(recorder) = &self.recorder {
            recorder.set_limits(max, min, max_idle);
        }
    }

    /// A drop-in records it from now on.
    pub fn disown(&self) {
        guest::give_up(self.recorder().map(Recorder::id));
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
