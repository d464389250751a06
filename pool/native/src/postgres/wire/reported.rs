//! The settings whose every change the server reports, such as `client_encoding` and `TimeZone`.

use std::collections::BTreeMap;

/// The time zones in which a `timestamp` and a `timestamptz` convert without a shift.
const UTC: [&str; 6] = ["UTC", "GMT", "UCT", "Universal", "Zulu", "Greenwich"];

#[derive(Default)]
pub(in crate::postgres) struct Reported {
    /// As the next holder expects to find them.
    expected: BTreeMap<String, String>,
    /// Those that are otherwise now.
    changed: BTreeMap<String, String>,
    is_in_utc: bool,
}

impl Reported {
    pub(super) fn note(&mut self, name: &str, value: &str) {
        if name == "TimeZone" {
            self.is_in_utc = UTC.contains(&value.trim_start_matches("Etc/"));
        }
        // At the login, PgBouncer repeats a value as the client spelt it.
        if self.expected.get(name).is_some_and(|it| it.eq_ignore_ascii_case(value)) {
            self.changed.remove(name);
        } else {
            self.changed.insert(name.to_owned(), value.to_owned());
        }
    }

    /// From now on, expects each as it is.
    pub(in crate::postgres) fn accept(&mut self) {
        self.expected.append(&mut self.changed);
    }

    pub(in crate::postgres) fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(in crate::postgres) fn changed_names(&self) -> Vec<String> {
        self.changed.keys().cloned().collect()
    }

    /// The value to put back, if the setting has changed.
    pub(in crate::postgres) fn former_value(&self, name: &str) -> Option<&str> {
        self.changed.get(name).and(self.expected.get(name)).map(String::as_str)
    }

    pub(in crate::postgres) fn is_in_utc(&self) -> bool {
        self.is_in_utc
    }
}
