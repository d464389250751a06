//! The types that a single server, a cluster and a sentinel each need in place of upstream's.

/// Declares the pool's aliases and its guard, for the `Manager` in scope.
macro_rules! pool {
    ($link:ty) => {
        /// A pool of Redis connections, whose checkouts are recorded.
        pub type Pool = poolscope_deadpool::managed::Pool<Manager, Connection>;
        /// A handle that does not keep its [`Pool`] alive.
        pub type WeakPool = poolscope_deadpool::managed::WeakPool<Manager, Connection>;
        /// Builds a [`Pool`].
        pub type PoolBuilder = poolscope_deadpool::managed::PoolBuilder<Manager, Connection>;
        /// The guard inside a [`Connection`].
        pub type Object = poolscope_deadpool::managed::Object<Manager>;

        /// A connection that goes back to its pool when dropped.
        #[allow(missing_debug_implementations, reason = "upstream's has none")]
        pub struct Connection(Object);

        impl Connection {
            /// Takes the connection out of its pool for good.
            #[must_use]
            pub fn take(this: Self) -> $link {
                Object::take(this.0)
            }

            /// Sets the hold time that raises `long-hold` for this checkout.
            pub fn set_hold_threshold(&self, threshold: std::time::Duration) {
                self.0.set_hold_threshold(threshold);
            }

            /// Says that this checkout is kept on purpose, so that it is never reported as a leak.
            pub fn mark_long_lived(&self) {
                self.0.mark_long_lived();
            }
        }

        impl From<Object> for Connection {
            fn from(object: Object) -> Self {
                Self(object)
            }
        }

        impl std::ops::Deref for Connection {
            type Target = $link;

            #[track_caller]
            fn deref(&self) -> &$link {
                &self.0
            }
        }

        impl std::ops::DerefMut for Connection {
            #[track_caller]
            fn deref_mut(&mut self) -> &mut $link {
                &mut self.0
            }
        }

        impl AsRef<$link> for Connection {
            #[track_caller]
            fn as_ref(&self) -> &$link {
                self
            }
        }

        impl AsMut<$link> for Connection {
            #[track_caller]
            fn as_mut(&mut self) -> &mut $link {
                self
            }
        }

        impl redis::aio::ConnectionLike for Connection {
            #[track_caller]
            fn req_packed_command<'a>(
                &'a mut self,
                command: &'a redis::Cmd,
            ) -> redis::RedisFuture<'a, redis::Value> {
                self.0.req_packed_command(command)
            }

            #[track_caller]
            fn req_packed_commands<'a>(
                &'a mut self,
                pipeline: &'a redis::Pipeline,
                offset: usize,
                count: usize,
            ) -> redis::RedisFuture<'a, Vec<redis::Value>> {
                self.0.req_packed_commands(pipeline, offset, count)
            }

            #[track_caller]
            fn get_db(&self) -> i64 {
                self.0.get_db()
            }
        }
    };
}
pub(crate) use pool;

/// Declares a `Config` with upstream's fields. The conversions stop compiling if those change.
macro_rules! config {
    (for $($module:ident)::+ { $($(#[serde $serde:tt])? $field:ident: $value:ty,)* }) => {
        use $($module)::+::Config as UpstreamConfig;

        #[doc = concat!("The same settings as [`", $(stringify!($module), "::",)+ "Config`].")]
        #[derive(Clone, Debug)]
        #[cfg_attr(feature = "serde", derive(serde::Deserialize, serde::Serialize))]
        pub struct Config {$(
            #[doc = concat!("See [upstream's](UpstreamConfig::", stringify!($field), ").")]
            $(#[cfg_attr(feature = "serde", serde $serde)])?
            pub $field: $value,
        )*}

        impl Config {
            /// Builds the pool. It connects when it is first used.
            #[track_caller]
            pub fn create_pool(&self, runtime: Option<Runtime>) -> Result<Pool, CreatePoolError> {
                let builder = self.builder().map_err(CreatePoolError::Config)?;
                let builder = runtime.into_iter().fold(builder, PoolBuilder::runtime);
                builder.build().map_err(CreatePoolError::Build)
            }

            /// The pool's settings, or the default ones.
            #[must_use]
            pub fn get_pool_config(&self) -> PoolConfig {
                self.pool.unwrap_or_default()
            }
        }

        impl Default for Config {
            fn default() -> Self {
                UpstreamConfig::default().into()
            }
        }

        impl From<Config> for UpstreamConfig {
            fn from(config: Config) -> Self {
                Self { $($field: config.$field),* }
            }
        }

        impl From<UpstreamConfig> for Config {
            fn from(config: UpstreamConfig) -> Self {
                Self { $($field: config.$field),* }
            }
        }
    };
}
pub(crate) use config;
