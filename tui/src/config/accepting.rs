//! The accepted findings, and writing them without touching the rest of the file.

use std::{fs, io::Write, path::Path};

use anyhow::Context;
use poolscope_instrument::model::Kind;
use serde::{Deserialize, Deserializer, Serialize};
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, value};

use super::place::{Place, is_code};

/// Accepts the findings of one kind at one line.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Written")]
pub(crate) struct Accepted {
    pub(crate) kind: Kind,
    #[serde(flatten)]
    pub(crate) place: Place,
    /// For `held-across-wait`, the code of the one await that is accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) wait: Option<String>,
}

/// Spelt out, as a flattened struct cannot refuse a misspelt key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(deserialize_with = "known_kind")]
    kind: Kind,
    file: String,
    function: Option<String>,
    code: Option<String>,
    wait: Option<String>,
}

fn known_kind<'de, D: Deserializer<'de>>(text: D) -> Result<Kind, D::Error> {
    String::deserialize(text)?.parse().map_err(serde::de::Error::custom)
}

impl From<Written> for Accepted {
    fn from(Written { kind, file, function, code, wait }: Written) -> Self {
        Self { kind, place: Place { file, function, code }, wait }
    }
}

impl Accepted {
    pub(crate) fn covers(&self, found: &Self) -> bool {
        self.kind == found.kind
            && self.place.covers(&found.place)
            && is_code(self.wait.as_deref(), found.wait.as_deref())
    }

    /// Rewrites the file at `path`, whose text is `text`, without the entries at `removed` and with `added`.
    pub(super) fn write(
        path: &Path,
        text: &str,
        removed: &[usize],
        added: &[Self],
    ) -> anyhow::Result<()> {
        let mut document: DocumentMut = text.parse()?;
        let earlier = document.remove("accepted").and_then(|item| item.into_array_of_tables().ok());
        let kept =
            earlier.into_iter().flatten().enumerate().filter(|(index, _)| !removed.contains(index));
        let all: ArrayOfTables =
            kept.map(|(_, table)| table).chain(added.iter().map(Self::table)).collect();
        document.insert("accepted", Item::ArrayOfTables(all));

        // Whole or not at all, and through a link to the file that it names.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let partial = path.with_extension("toml.partial");
        let mut file = fs::File::create(&partial)?;
        file.write_all(document.to_string().as_bytes()).and_then(|()| file.sync_all())?;
        fs::rename(&partial, &path).context("cannot replace it")
    }

    fn table(&self) -> Table {
        let Place { file, function, code } = &self.place;
        let keys = [
            ("kind", Some(self.kind.as_str())),
            ("file", Some(file)),
            ("function", function.as_deref()),
            ("code", code.as_deref()),
            ("wait", self.wait.as_deref()),
        ];
        keys.into_iter().filter_map(|(key, text)| Some((key, value(text?)))).collect()
    }
}
