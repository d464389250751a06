//! The methods that every drop-in adds to upstream's types, written once so that they agree.

/// For a builder with a field `labels`.
#[doc(hidden)]
#[macro_export]
macro_rules! builder_additions {
    () => {
        /// Names the pool in findings, metrics and the dashboard. By default it is named after its
        /// database where that is known, else after the module that builds it.
        #[must_use = "a builder does nothing until it builds"]
        pub fn name(mut self, name: impl Into<String>) -> Self {
            self.labels.name = Some(name.into());
            self
        }

        /// Sets the hold time that raises `long-hold`, over `POOLSCOPE_HOLD_THRESHOLD`.
        #[must_use = "a builder does nothing until it builds"]
        pub fn hold_threshold(mut self, threshold: ::std::time::Duration) -> Self {
            self.labels.hold_threshold = Some(threshold);
            self
        }
    };
}

/// For a pool with the methods `recorder` and `assert_none_out`, which is for when it has no recorder.
#[doc(hidden)]
#[macro_export]
macro_rules! pool_additions {
    ($(#[$when_off:meta])*) => {
        /// Renames the pool in findings, metrics and the dashboard.
        pub fn set_name(&self, name: &str) {
            if let Some(recorder) = self.recorder() {
                recorder.set_name(name);
            }
        }

        /// Sets the hold time that raises `long-hold`, for checkouts with none of their own.
        pub fn set_hold_threshold(&self, threshold: ::std::time::Duration) {
            if let Some(recorder) = self.recorder() {
                recorder.set_hold_threshold(threshold);
            }
        }

        /// For tests: panics, with the holders' stacks, if a connection is checked out that is not
        /// long-lived on purpose.
        ///
        $(#[$when_off])*
        #[track_caller]
        pub fn assert_no_checkouts(&self) {
            match self.recorder() {
                Some(recorder) => recorder.assert_no_checkouts(),
                None => self.assert_none_out(),
            }
        }
    };
}

/// For a guard with the method `checkout`.
#[doc(hidden)]
#[macro_export]
macro_rules! guard_additions {
    () => {
        /// Sets the hold time that raises `long-hold` for this checkout.
        pub fn set_hold_threshold(&self, threshold: ::std::time::Duration) {
            if let Some(checkout) = self.checkout() {
                checkout.set_hold_threshold(threshold);
            }
        }

        /// Says that this checkout is kept on purpose, so that it is never reported as a leak.
        pub fn mark_long_lived(&self) {
            if let Some(checkout) = self.checkout() {
                checkout.mark_long_lived();
            }
        }
    };
}
