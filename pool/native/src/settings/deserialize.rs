//! Settings from serde, read by the same rules as text.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, Visitor},
};

use super::{
    Settings,
    keys::Reader,
    pairs::{Pair, letters},
};

impl<'de> Deserialize<'de> for Settings {
    /// Reads a map, or a string of pairs.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SettingsVisitor)
    }
}

struct SettingsVisitor;

impl<'de> Visitor<'de> for SettingsVisitor {
    type Value = Settings;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of pool settings")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Settings, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Settings, A::Error> {
        let mut reader = Reader::default();
        while let Some(key) = map.next_key::<String>()? {
            let value = map.next_value::<Option<Scalar>>().map_err(|_| {
                A::Error::custom(format_args!("{key:?} must be a number, text, true or false"))
            })?;
            // Elsewhere a null lifts a limit. These have none, and keep their defaults.
            if value.is_none() && matches!(&*letters(&key), "name" | "poolname" | "holdthreshold") {
                continue;
            }
            let value = value.map_or("none".to_owned(), Scalar::into_text);
            reader.require(&Pair::new(key, value, None)).map_err(A::Error::custom)?;
        }
        reader.finish().map_err(A::Error::custom)
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Scalar {
    Switch(bool),
    Count(u64),
    Number(f64),
    Text(String),
}

impl Scalar {
    fn into_text(self) -> String {
        match self {
            Self::Switch(on) => on.to_string(),
            Self::Count(count) => count.to_string(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text,
        }
    }
}
