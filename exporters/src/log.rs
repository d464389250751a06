//! The exporters' own warnings.

/// Warns through `tracing` under `poolscope::<module>`, or on stderr where nothing listens to that.
macro_rules! warning {
    ($module:literal, $($format:tt)+) => {{
        use std::io::Write as _;

        let message = format!($($format)+);
        let message = poolscope_instrument::text::printable(&message);
        if tracing::dispatcher::get_default(|to| to.is::<tracing::subscriber::NoSubscriber>()) {
            let _ = writeln!(std::io::stderr(), "poolscope: {message}");
        } else {
            tracing::warn!(target: concat!("poolscope::", $module), "{message}");
        }
    }};
}

pub(crate) use warning;
