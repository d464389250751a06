//! Settings in the login's first message, where the driver has no place for them.
//!
//! It could send them within `options`, but PgBouncer refuses that.

#[derive(Clone, Default)]
pub(in crate::postgres) struct StartupSettings(Vec<u8>);

impl StartupSettings {
    /// Neither may have a NUL.
    pub(in crate::postgres) fn add(&mut self, name: &str, value: &str) {
        self.0.extend([name, "\0", value, "\0"].concat().bytes());
    }

    /// `message` is a length, a version, names with their values, and a NUL.
    pub(super) fn insert_into(&self, message: &mut Vec<u8>) {
        if let Some(end) = message.len().checked_sub(1).filter(|_| !self.0.is_empty()) {
            message.splice(end..end, self.0.iter().copied());
            let length = message.len() as u32;
            message.splice(..4, length.to_be_bytes());
        }
    }
}
