//! The application's source files, where they are at hand.

use std::{
    collections::HashMap,
    fs,
    path::{self, Path, PathBuf},
    time::{SystemTime, UNIX_EPOCH},
};

use poolscope_instrument::{
    model::{Process, Site},
    text::redact,
};

use crate::format::safe;

const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_CACHED_FILES: usize = 32;
const MAX_LINE_CHARS: usize = 300;

/// Finds and reads source files, and reads them again when they change.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    /// A root that the user named, tried before the application's own.
    root: Option<PathBuf>,
    files: HashMap<PathBuf, (SystemTime, String)>,
}

/// The lines around a site, safe for a terminal and for a build's log.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Excerpt {
    /// Each line with its number, less the indentation that they share.
    pub(crate) lines: Vec<(u32, String)>,
    modified: SystemTime,
}

impl Excerpt {
    /// A warning, if the file was saved after the program was built.
    pub(crate) fn change_since(&self, built_ms: u64) -> Option<&'static str> {
        let modified = self.modified.duration_since(UNIX_EPOCH).unwrap_or_default();
        (modified.as_millis() > built_ms.into())
            .then_some("file changed since the build; lines may have moved")
    }
}

/// As near as the process tells.
pub(crate) fn built_ms(process: &Process) -> u64 {
    process.built_ms.unwrap_or(u64::MAX).min(process.started_ms)
}

impl Sources {
    pub(crate) fn new(root: Option<PathBuf>) -> Self {
        Self { root, files: HashMap::new() }
    }

    /// The absolute path of the site's file.
    ///
    /// If the application's root is not on this machine, the current folder and those above stand in.
    pub(crate) fn locate(&self, site: &Site, application_root: Option<&str>) -> Option<PathBuf> {
        let here = std::env::current_dir().unwrap_or_default();
        let own_root = application_root.map(Path::new).filter(|root| root.is_dir());
        let guesses = here.ancestors().filter(|_| own_root.is_none());
        let roots = self.root.as_deref().into_iter().chain(own_root).chain(guesses);
        let mut candidates = roots.map(|root| root.join(&*site.file));
        path::absolute(candidates.find(|file| file.is_file())?).ok()
    }

    /// The site's line, with so many lines before and after it.
    pub(crate) fn excerpt(
        &mut self,
        site: &Site,
        application_root: Option<&str>,
        (before, after): (u32, u32),
    ) -> Option<Excerpt> {
        let (modified, text) = self.read(self.locate(site, application_root)?)?;
        let wanted = site.line.saturating_sub(before)..=site.line.saturating_add(after);
        let numbered = (1..=*wanted.end()).zip(text.trim_start_matches('\u{feff}').lines());
        let mut lines: Vec<_> = numbered
            .filter(|(number, _)| wanted.contains(number))
            .map(|(number, line)| {
                let line = without_secrets(line);
                let line: String = line.trim_end().chars().take(MAX_LINE_CHARS).collect();
                (number, safe(line.replace('\t', "    ")))
            })
            .collect();
        lines.iter().find(|(number, _)| *number == site.line)?;

        let filled = lines.iter().map(|(_, line)| line).filter(|line| !line.is_empty());
        let indent = filled.map(|line| line.len() - line.trim_start_matches(' ').len()).min();
        for (_, line) in &mut lines {
            line.drain(..indent.unwrap_or(0).min(line.len()));
        }
        Some(Excerpt { lines, modified: *modified })
    }

    fn read(&mut self, file: PathBuf) -> Option<&(SystemTime, String)> {
        let metadata = fs::metadata(&file).ok()?;
        // An empty size also keeps out the kernel's files, some of which never end.
        if !(1..=MAX_FILE_BYTES).contains(&metadata.len()) {
            return None;
        }
        let modified = metadata.modified().unwrap_or(UNIX_EPOCH);
        if self.files.get(&file).is_none_or(|(cached, _)| *cached != modified) {
            if self.files.len() >= MAX_CACHED_FILES {
                self.files.clear();
            }
            let text = String::from_utf8_lossy(&fs::read(&file).ok()?).into_owned();
            self.files.insert(file.clone(), (modified, text));
        }
        self.files.get(&file)
    }
}

/// Only string literals are touched, so that `let token = pool.get()` stays readable.
pub(crate) fn without_secrets(line: &str) -> String {
    let (mut kept, mut rest) = (String::new(), line);
    while let Some((code, after)) = rest.split_once('"') {
        let mut is_escaped = false;
        let is_end = |c| {
            !std::mem::replace(&mut is_escaped, false) && {
                is_escaped = c == '\\';
                c == '"'
            }
        };
        let (literal, after) = after.split_at(after.find(is_end).unwrap_or(after.len()));
        let shown = if names_a_secret(code) { "***".into() } else { redact(literal) };
        rest = after.strip_prefix('"').unwrap_or(after);
        kept.extend([code, "\"", &shown, &after[..after.len() - rest.len()]]);
    }
    kept + rest
}

/// Whether a literal after `code` is a secret, as after `.password(` or `const API_KEY: &str =`.
fn names_a_secret(code: &str) -> bool {
    let code = code.replace(": &str", "").replace("Some(", "");
    let in_name = |c: char| c.is_alphanumeric() || c == '_';
    let before_name = code.trim_end_matches(|c| !in_name(c)).trim_end_matches(in_name);
    redact(&format!("{}\"\"", &code[before_name.len()..])).contains("***")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excerpt(text: &str, line: u32) -> Option<Vec<(u32, String)>> {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("a.rs"), text).unwrap();
        let found =
            Sources::default().excerpt(&Site::new("a.rs", line), folder.path().to_str(), (1, 1));
        found.map(|excerpt| excerpt.lines)
    }

    #[test]
    fn an_excerpt_drops_shared_indentation_line_ends_and_the_byte_order_mark() {
        let lines = excerpt("\u{feff}\tone\r\n\t\ttwo\r\n\r\nfour", 2).unwrap();
        assert_eq!(lines, [(1, "one".into()), (2, "    two".into()), (3, String::new())]);
    }

    #[test]
    fn a_line_that_the_file_lacks_has_no_excerpt() {
        assert_eq!(excerpt("one\ntwo\n", 3), None);
        assert_eq!(excerpt("one\ntwo\n", 0), None);
    }

    #[test]
    fn secrets_in_literals_go_and_code_stays() {
        for line in [
            r#"Pool::connect("postgres://app:SECRET@db/shop").await?;"#,
            r#"options.user("app").password("SECRET").port(1)"#,
            r#"Config { password: Some("SECRET".into()) }"#,
            r#"const API_KEY: &str = "SECRET";"#,
            r#"let token = pool.get().await?.query("select token from t", "\\");"#,
            r#"let cut = "host=db password=SECRET"#,
        ] {
            let shown = excerpt(&line.replace("SECRET", r#"a\"b"#), 1).unwrap();
            assert_eq!(shown[0].1, line.replace("SECRET", "***"));
        }
    }

    #[test]
    fn control_characters_in_source_are_escaped() {
        assert!(!excerpt("a\x1b[2Jb", 1).unwrap()[0].1.contains('\x1b'));
    }
}
