//! Every snippet of the README and the docs: Rust is compiled, and TOML is resolved.

mod links;
mod manifests;

struct Snippet {
    place: &'static str,
    language: &'static str,
    code: &'static str,
}

const SNIPPETS: &[Snippet] = include!(concat!(env!("OUT_DIR"), "/snippets.rs"));

/// The Rust snippets, which are never run. One that is wrong fails the build of this test.
#[allow(unused, reason = "a snippet shows how to get a value, and stops there")]
mod rust {
    type Outcome = Result<(), Box<dyn std::error::Error>>;

    /// A value that the reader's program already has.
    fn given<T>() -> T {
        unreachable!("snippets are only compiled")
    }

    include!(concat!(env!("OUT_DIR"), "/functions.rs"));
}

#[test]
fn no_snippet_escapes_under_another_name() {
    for Snippet { place, language, .. } in SNIPPETS {
        let known = ["rust", "toml", "diff", "dockerfile", "json", "sh", "text", "yaml"];
        assert!(known.contains(language), "{place}: mark the block as one of {known:?}");
    }
    assert!(SNIPPETS.iter().any(|snippet| snippet.language == "rust"));
}
