//! The names that secrets go by, and those of the settings beside them.

/// How surely a name is that of a secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    Sure,
    /// Also ends a clause or names a host: `cannot fetch token: timed out`, `auth:5432`.
    Likely,
    /// `key` alone, which is a secret only in a URL's query, or before `=` and a quote.
    Bare,
    /// Stands before the credentials in an HTTP header.
    Scheme,
    /// SQL's `IDENTIFIED BY`.
    Identified,
}

const SURE_ENDINGS: &[&str] = &[
    "authorization",
    "cookie",
    "pass",
    "passcode",
    "passphrase",
    "passwd",
    "password",
    "pwd",
    "secret",
];
const LIKELY_ENDINGS: &[&str] = &["credential", "credentials", "signature", "token", "tokens"];
const LIKELY_PARTS: &[&str] = &["apikey", "passphrase", "passwd", "password", "secret"];
/// Too short to be told within a longer word.
const LIKELY_WORDS: &[&str] = &["auth", "creds", "jwt", "psk", "pw", "sig"];
const KINDS_OF_KEY: &[&str] = &[
    "access",
    "account",
    "api",
    "app",
    "auth",
    "client",
    "encryption",
    "license",
    "master",
    "private",
    "secret",
    "service",
    "session",
    "shared",
    "signing",
    "subscription",
];

/// The starts of the usual settings of a connection string.
const SETTINGS: &[&str] = &[
    "application",
    "charset",
    "connect",
    "data source",
    "database",
    "db",
    "driver",
    "encrypt",
    "host",
    "initial catalog",
    "max",
    "min",
    "options",
    "pool",
    "port",
    "server",
    "ssl",
    "timeout",
    "tls",
    "trust",
    "uid",
    "user",
];

impl Key {
    /// `previous` is the word before, as in `API key`.
    pub(super) fn of(word: &str, previous: &str) -> Option<Self> {
        let name = word.replace(['_', '-'], "").to_ascii_lowercase();
        let last_part = word.rsplit(['_', '-']).next().unwrap_or(word);
        let ends = |name: &str, endings: &[&str]| endings.iter().any(|end| name.ends_with(end));
        match &*name {
            "bypass" | "compass" | "wrongpass" => None,
            "basic" | "bearer" => Some(Self::Scheme),
            "identified" => Some(Self::Identified),
            "key" if ends(&previous.to_ascii_lowercase(), KINDS_OF_KEY) => Some(Self::Sure),
            "key" => Some(Self::Bare),
            name if ends(name, SURE_ENDINGS) => Some(Self::Sure),
            name if name.strip_suffix("key").is_some_and(|kind| ends(kind, KINDS_OF_KEY)) => {
                Some(Self::Sure)
            }
            name => (ends(name, LIKELY_ENDINGS)
                || LIKELY_PARTS.iter().any(|part| name.contains(part))
                || LIKELY_WORDS.iter().any(|word| last_part.eq_ignore_ascii_case(word)))
            .then_some(Self::Likely),
        }
    }
}

/// Whether `name` is a setting that holds no secret.
pub(super) fn is_setting(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_harmless = name.split(' ').all(|word| Key::of(word, "").is_none());
    is_harmless && SETTINGS.iter().any(|start| name.starts_with(start))
}

pub(super) fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '-')
}
