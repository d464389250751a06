//! The checker, on small libraries.

use std::fs;

const ROOT: (&str, &str) = ("lib.rs", "mod high; mod low; pub use high::High;");
const HIGH: (&str, &str) = ("high.rs", "pub struct High;");

fn faults(files: &[(&str, &str)]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    for (file, text) in files {
        let path = folder.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    super::faults(folder.path(), &[&["high"], &["low"]])
}

#[test]
fn a_use_of_a_higher_row_is_found_however_it_is_written() {
    for code in [
        "use crate::high::High;",
        "use crate::{high::{self as other}}; fn f(_: other::High) {}",
        "use crate::High as _;",
        "use crate::high::*; fn f(_: High) {}",
        "fn f() { super::high::High::new(); }",
        "fn f(_: Vec<crate::High>) {}",
        "fn f() { println!(\"{}\", (crate::high::High)); }",
        "macro_rules! m { () => { $crate::high::High } }",
        "struct S { #[arg(parser = crate::high::High)] a: u8 }",
        "#[cfg(not(test))] mod inner { use super::super::High; }",
        "use crate::high::MadeByAMacro;",
    ] {
        let faults = faults(&[ROOT, HIGH, ("low.rs", code)]);
        assert!(matches!(&faults[..], [one] if one.starts_with("upwards: low.rs")), "{code}");
    }
}

#[test]
fn test_code_other_crates_and_uses_downwards_pass() {
    let high = "use crate::low::{self, low}; pub struct High(low::Low);";
    let low = "use std::fmt; use other::high::High; pub struct Low; pub fn low() {}
        #[cfg(test)] mod tests;
        #[cfg(all(test, unix))] use crate::high::High;
        impl Low { #[cfg(test)] fn f(_: crate::High) {} }
        fn f() { #[cfg(test)] crate::High::new(); }";
    assert_eq!(faults(&[ROOT, ("high.rs", high), ("low.rs", low)]), [""; 0]);
}

#[test]
fn every_module_needs_a_row_and_the_root_is_above_all() {
    let root = ("lib.rs", "mod high; mod stray {} fn helper() {}");
    assert_eq!(
        faults(&[root, ("high.rs", "use crate::helper;")]),
        [
            "`stray` has no row",
            "`low` has a row, but is no module",
            "upwards: high.rs uses `crate::helper` of lib.rs"
        ]
    );
}

#[test]
fn a_child_may_use_its_sibling_through_the_parent_but_not_the_parent_itself() {
    let parent = ("low/mod.rs", "mod a; mod b; pub use {a::A, b::b}; struct Shared;");
    let with = |a| faults(&[ROOT, HIGH, parent, ("low/a.rs", a), ("low/b.rs", "pub fn b() {}")]);
    assert_eq!(with("use super::b; pub struct A;"), [""; 0]);
    assert_eq!(
        with("pub struct A(super::Shared);"),
        ["a circle:
    low/a.rs uses `super::Shared` of low/mod.rs
    low/mod.rs uses `a::A` of low/a.rs"]
    );
}

#[test]
fn folders_form_a_circle_even_where_their_files_do_not() {
    let faults = faults(&[
        ROOT,
        HIGH,
        ("low/mod.rs", "mod a; mod b;"),
        ("low/a/mod.rs", "mod first; mod last;"),
        ("low/a/first.rs", "use crate::low::b::B;"),
        ("low/b.rs", "pub struct B(super::a::last::Last);"),
        ("low/a/last.rs", "pub struct Last;"),
    ]);
    assert!(matches!(&faults[..], [one] if one.starts_with("a circle")), "{faults:?}");
}

#[test]
fn the_hooks_and_the_bb8_drop_in_have_no_circle() {
    for library in ["hooks", "bb8"] {
        super::assert_no_circles(format!(
            "{}/../../pool/{library}/src",
            env!("CARGO_MANIFEST_DIR")
        ));
    }
}
