//! A library's pool, as the ledger knows it.

use std::{
    any::type_name,
    env, fmt,
    panic::{Location, RefUnwindSafe, UnwindSafe},
};

use poolscope_instrument::{
    drop_in::is_runtime_bound,
    recorder::{self, PoolSpec, Recorder},
};

use crate::{
    export, guest,
    naming::{self, Target},
    spare::Spare,
};

/// Lives in the state that the library's handles share. The default records nothing.
#[derive(Default)]
pub struct Pool {
    recorder: Option<Recorder>,
    pub(crate) spare: Spare,
}

impl UnwindSafe for Pool {}
impl RefUnwindSafe for Pool {}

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
        // Cargo sets this for build scripts, whose pools are not the application's.
        let is_build_script = env::var_os("CARGO_CFG_TARGET_OS").is_some();
        if guest::is_claimed(spec.library) || is_build_script || !recorder::recording(true) {
            return Self::default();
        }
        export::start();
        if spec.aborts_on_panic {
            recorder::flush_on_panic();
        }
        let spec = PoolSpec {
            library: spec.library,
            min: spec.min,
            max: spec.max,
            runtime_bound: spec.target.is_runtime_bound || is_runtime_bound(connection),
            target: spec.target.text,
            last_resort_name: naming::of_type(connection),
            ..PoolSpec::default()
        };
        let recorder = Recorder::new(spec, Location::caller());
        guest::built(recorder.id());
        Self { recorder: Some(recorder), spare: Spare::default() }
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
