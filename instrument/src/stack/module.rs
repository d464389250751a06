//! A file of the application's source, and where the names in it come from.
//!
//! It goes by `use` lines and the usual layout of files. A parser would lengthen every first build.

use std::{
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use crate::clock::millis;

const MAX_FILE_BYTES: u64 = 2 << 20;
/// Of one file, as each costs the reading of another.
const MAX_GLOBS: usize = 8;
/// The files that stand for their folder.
const FOLDER_FILES: [&str; 3] = ["mod.rs", "lib.rs", "main.rs"];

pub(super) struct Module {
    pub(super) file: PathBuf,
    /// Without its line comments.
    pub(super) text: String,
    built_ms: u64,
}

/// A type's name where it is written, with its `<` if it has one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Mention {
    pub(super) name: String,
    /// The modules before it.
    pub(super) path: Vec<String>,
}

impl Module {
    /// `None` if it is missing, or newer than the program.
    pub(super) fn read(file: PathBuf, built_ms: u64) -> Option<Self> {
        let found = fs::metadata(&file).ok()?;
        let edited = found.modified().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        if !found.is_file() || found.len() > MAX_FILE_BYTES || millis(edited) > built_ms {
            return None;
        }
        let source = fs::read_to_string(&file).ok()?;
        let code = source.lines().map(|line| line.split_once("//").map_or(line, |(code, _)| code));
        Some(Self { text: Vec::from_iter(code).join("\n"), file, built_ms })
    }

    /// What follows the last `words` that begin before `end`.
    pub(super) fn after_last(&self, words: &str, end: usize) -> Option<&str> {
        let found = self.text[..end].rmatch_indices(words);
        found.map(|(at, _)| &self.text[at + words.len()..]).find(|it| !it.starts_with(is_in_a_name))
    }

    /// The fields of a struct in this file, or what an alias there stands for.
    pub(super) fn definition(&self, Mention { name, path }: &Mention) -> Option<&str> {
        let is_here =
            |last: &String| last == "super" || self.text.contains(&format!("mod {last} {{"));
        let name = path.last().is_none_or(is_here).then(|| name.trim_end_matches('<'))?;
        let after = |keyword| self.after_last(&format!("{keyword} {name}"), self.text.len());
        after("struct").or_else(|| after("type"))?.split([';', '}']).next()
    }

    /// What is imported as `name`, or else that name in each module from which everything is.
    pub(super) fn imports_of(&self, name: &str) -> Vec<Mention> {
        let trees = self.text.match_indices("use ").filter_map(|(at, words)| {
            let before = self.text[..at].rsplit('\n').next()?.trim();
            let tree = self.text[at + words.len()..].split(';').next();
            tree.filter(|_| before.is_empty() || before.starts_with("pub"))
        });
        let (bare, bracket) = name.split_at(name.trim_end_matches('<').len());
        let by_name = trees.clone().find_map(|tree| {
            let (at, _) = tree.match_indices(bare).find(|&(at, _)| {
                let after = &tree[at + bare.len()..];
                let goes_on = after.starts_with(is_in_a_name) || after.starts_with(" as ");
                !goes_on && !tree[..at].ends_with(is_in_a_name)
            })?;
            mentions(tree[..at].strip_suffix(" as ").unwrap_or(&tree[..at + bare.len()])).last()
        });
        if let Some(Mention { name, path }) = by_name {
            return vec![Mention { name: name + bracket, path }];
        }
        let globs = trees.flat_map(|tree| tree.match_indices('*').map(|(at, _)| &tree[..at]));
        globs
            .take(MAX_GLOBS)
            .map(|it| Mention { name: name.into(), path: path_after(it) })
            .collect()
    }

    /// The module of this crate that `path` leads to, from here or else from the crate's root.
    pub(super) fn follow(&self, path: &[String]) -> Option<Self> {
        let folder = self.file.parent()?;
        let is_root = |it: &&Path| FOLDER_FILES[1..].iter().any(|file| it.join(file).is_file());
        let root = folder.ancestors().find(is_root).unwrap_or(folder);
        let is_folders = FOLDER_FILES.iter().any(|name| self.file.ends_with(name));
        let here = if is_folders { folder.to_owned() } else { self.file.with_extension("") };
        [here, root.to_owned()].into_iter().find_map(|start| {
            let place = path.iter().try_fold(start, |place, step| match &**step {
                "crate" => Some(root.to_owned()),
                "self" => Some(place),
                "super" => place.parent().map(Path::to_owned),
                name => Some(place.join(name)),
            })?;
            let mut files = FOLDER_FILES.map(|name| place.join(name)).to_vec();
            files.insert(0, place.with_extension("rs"));
            files.into_iter().find_map(|file| Self::read(file, self.built_ms))
        })
    }
}

pub(super) fn mentions(text: &str) -> impl Iterator<Item = Mention> {
    let starts = text.match_indices(char::is_uppercase).map(|(at, _)| text.split_at(at));
    let is_a_name = |before: &str| {
        !before.ends_with(is_in_a_name) && before.matches('"').count().is_multiple_of(2)
    };
    starts.filter(move |(before, _)| is_a_name(before)).map(|(before, rest)| {
        let length = rest.len() - rest.trim_start_matches(is_in_a_name).len();
        let name = &rest[..length + usize::from(rest[length..].starts_with('<'))];
        Mention { name: name.to_owned(), path: path_after(before) }
    })
}

/// The path that is open after `text`: `a::b` after `a::b::`, and after `a::{x::{y}, b::`.
fn path_after(mut text: &str) -> Vec<String> {
    let mut path = Vec::new();
    loop {
        let mut depth = 0;
        let is_open = |&(_, brace): &(usize, &str)| {
            depth += if brace == "{" { 1 } else { -1 };
            depth > 0
        };
        if let Some(rest) = text.strip_suffix("::") {
            text = rest.trim_end_matches(is_in_a_name);
            path.insert(0, rest[text.len()..].to_owned());
        } else if let Some((at, _)) = text.rmatch_indices(['{', '}']).find(is_open) {
            text = &text[..at];
        } else {
            return path;
        }
    }
}

fn is_in_a_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
