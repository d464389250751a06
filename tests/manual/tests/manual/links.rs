//! Every link within the manual leads to a file, and to a heading in it.

use std::{fs, path::Path};

use pulldown_cmark::{Event, Parser, Tag};

/// As GitHub makes them.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let prose = text.split("```").step_by(2).flat_map(str::lines);
    let headings =
        prose.filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches('#').trim());
    let is_kept = |it: &char| it.is_alphanumeric() || "-_".contains(*it);
    headings
        .map(|it| it.to_lowercase().replace(' ', "-").chars().filter(is_kept).collect())
        .collect()
}

#[test]
fn none_is_broken() {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let docs = fs::read_dir(checkout.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|it| it.extension().is_some_and(|it| it == "md"));
    let (mut followed, mut broken) = (0, Vec::new());
    for page in pages.chain([checkout.join("README.md")]) {
        for event in Parser::new(&fs::read_to_string(&page).unwrap()) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            else {
                continue;
            };
            let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there = || {
                target.exists() && (anchor.is_empty() || anchors(&target).contains(&anchor.into()))
            };
            if !file.contains("://") && !is_there() {
                broken.push(format!("{}: {dest_url}", page.file_name().unwrap().display()));
            }
            followed += 1;
        }
    }
    assert!(followed > 0 && broken.is_empty(), "{broken:#?}");
}
