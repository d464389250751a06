//! `poolscope explain`: one kind of finding, in the words of the manual.

use std::io::{self, Write};

use anyhow::Context;
use poolscope_instrument::Kind;

/// A link to the manual's page, which a package must have within itself.
const PAGE: &str = include_str!("../../kinds.md");

pub(crate) fn print(kind: Option<Kind>) -> anyhow::Result<()> {
    let text = match kind {
        Some(kind) => format!("{kind}\n\n{}", plain(section(kind)?)),
        None => list()?,
    };
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn list() -> anyhow::Result<String> {
    let mut text = String::new();
    for &kind in Kind::ALL {
        text += &format!("{kind:17} {}\n", section(kind)?.lines().next().unwrap_or_default());
    }
    Ok(text + "\n`poolscope explain KIND` shows an example of that kind, and its fix.")
}

fn section(kind: Kind) -> anyhow::Result<&'static str> {
    let heading = format!("`{kind}`");
    let text = PAGE.split("\n## ").find_map(|section| section.strip_prefix(&heading));
    text.map(str::trim).with_context(|| format!("this build has no text on {kind}"))
}

/// With code indented, and without fences.
fn plain(markdown: &str) -> String {
    let (mut text, mut is_code) = (String::new(), false);
    for line in markdown.lines() {
        if line.starts_with("```") {
            is_code = !is_code;
        } else if !line.is_empty() {
            text += &format!("{}{line}\n", if is_code { "    " } else { "" });
        } else if !text.ends_with("\n\n") {
            text.push('\n');
        }
    }
    text.trim_end().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_has_its_faulty_code_its_finding_and_its_fix() {
        for &kind in Kind::ALL {
            let section = section(kind).unwrap();
            assert_eq!(section.matches("```rust").count(), 2, "{kind}");
            let text = plain(section);
            assert!(text.contains(&format!("[{kind}]: ")), "{text}");
            assert!(!["```", "<!--", "]("].iter().any(|mark| text.contains(mark)), "{text}");
        }
        assert!(list().unwrap().lines().all(|line| line.len() <= 100));
    }
}
