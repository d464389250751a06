//! Makes a file of each example in `docs/kinds.md`, with the same line numbers, for the program `kinds`.

use std::{env, fs};

const PAGE: &str = "../../../docs/kinds.md";

fn main() {
    println!("cargo::rerun-if-changed={PAGE}");
    let (page, out) = (fs::read_to_string(PAGE).unwrap(), env::var("OUT_DIR").unwrap());
    let mut arms = String::new();
    for section in page.split("\n## `").skip(1) {
        let (kind, text) = section.split_once('`').unwrap();
        let examples = text.split("```").filter_map(|block| block.strip_prefix("rust\n"));
        for (version, code) in ["faulty", "fixed"].into_iter().zip(examples) {
            // The test's own server has another port.
            let code = code
                .replace(r#""postgres://shop@localhost:5432/shop""#, "url")
                .replace(r#""postgres://shop@localhost:5433/shop""#, "wrong_url");
            let file = format!("{out}/{kind}-{version}-shop.rs");
            fs::write(&file, format!("{{ {code} }}")).unwrap();
            let body = format!(
                "let Shop {{ pool, url, wrong_url, cache, sessions, subscribers }} = shop; include!({file:?}); Ok(())"
            );
            let name = format!("{}_{version}", kind.replace('-', "_"));
            arms += &format!(
                "({kind:?}, {version:?}) => {{ async fn {name}(shop: Shop) -> Outcome {{ {body} }} {name}(shop).boxed() }}\n"
            );
        }
    }
    let all = format!("match (kind, version) {{ {arms} _ => unreachable!() }}");
    fs::write(format!("{out}/examples.rs"), all).unwrap();
}
