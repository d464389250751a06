//! Gathers the manual's snippets: Rust as functions for the compiler, and the rest as a list.

use std::{env, fs, path::Path};

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag};

const ROOT: &str = "../..";

struct Snippet {
    /// Such as `docs/pool.md:15`.
    place: String,
    language: String,
    /// The code of the last `<!-- given: ... -->` before it in its section.
    given: String,
    code: String,
}

fn main() {
    let mut pages = Vec::new();
    for path in ["README.md", "docs"] {
        println!("cargo::rerun-if-changed={ROOT}/{path}");
        add_pages(path.to_owned(), &mut pages);
    }
    pages.sort();
    let snippets: Vec<_> = pages.iter().flat_map(|page| snippets(page)).collect();

    // The examples of each kind are built and run in `tests/woven`.
    let elsewhere = "docs/kinds.md";
    let rust =
        snippets.iter().filter(|it| it.language == "rust" && !it.place.starts_with(elsewhere));
    let functions: String = rust.enumerate().map(function).collect();
    let entry = |Snippet { place, language, code, .. }: &Snippet| {
        format!("Snippet {{ place: {place:?}, language: {language:?}, code: {code:?} }},\n")
    };
    let list = format!("&[\n{}]", snippets.iter().map(entry).collect::<String>());
    let out = env::var("OUT_DIR").expect("Cargo sets it");
    fs::write(Path::new(&out).join("functions.rs"), functions).expect("write the functions");
    fs::write(Path::new(&out).join("snippets.rs"), list).expect("write the list");
}

fn add_pages(path: String, pages: &mut Vec<String>) {
    match fs::read_dir(Path::new(ROOT).join(&path)) {
        Ok(entries) => {
            for entry in entries {
                let name = entry.expect("list a folder").file_name();
                add_pages(format!("{path}/{}", name.display()), pages);
            }
        }
        Err(_) => pages.extend(path.ends_with(".md").then_some(path)),
    }
}

/// Its code blocks, and the inline code that ends in `;`, which is taken for Rust.
fn snippets(page: &str) -> Vec<Snippet> {
    let text = fs::read_to_string(Path::new(ROOT).join(page)).expect("read a page");
    let (mut snippets, mut given) = (Vec::new(), String::new());
    let mut events = Parser::new(&text).into_offset_iter();
    while let Some((event, range)) = events.next() {
        let (language, code) = match event {
            Event::Start(Tag::CodeBlock(kind)) => {
                let lines = events.by_ref().map_while(|(event, _)| match event {
                    Event::Text(line) => Some(line.into_string()),
                    _ => None,
                });
                match kind {
                    CodeBlockKind::Fenced(language) => (language.into_string(), lines.collect()),
                    CodeBlockKind::Indented => (String::new(), lines.collect()),
                }
            }
            Event::Code(code) if code.len() > 1 && code.ends_with(';') => {
                ("rust".to_owned(), code.into_string())
            }
            Event::Start(Tag::HtmlBlock) => {
                if let Some(code) = text[range].strip_prefix("<!-- given:") {
                    given = code.trim_end().trim_end_matches("-->").to_owned();
                }
                continue;
            }
            Event::Start(Tag::Heading { .. }) => {
                given.clear();
                continue;
            }
            _ => continue,
        };
        let place = format!("{page}:{}", text[..range.start].matches('\n').count() + 1);
        snippets.push(Snippet { place, language, given: given.clone(), code });
    }
    snippets
}

/// Each line says where it is from, for the compiler's messages.
fn function((index, Snippet { place, given, code, .. }): (usize, &Snippet)) -> String {
    let code: String = code.lines().map(|line| format!("{line} // {place}\n")).collect();
    format!("async fn snippet_{index}() -> Outcome {{\n{given}\n{{\n{code}}}\nOk(())\n}}\n")
}
