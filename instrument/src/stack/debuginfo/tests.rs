//! Holds the reader to what `backtrace` says, all over this test program.

use std::ffi::c_void;

use object::{Object, ObjectSection, ObjectSymbol};

use super::*;
use crate::process::sections::Section;

type Named = (Option<Vec<u8>>, Option<String>, u32);

fn by_backtrace(address: usize) -> Vec<Named> {
    let mut symbols = Vec::new();
    backtrace::resolve(address as *mut c_void, |symbol| {
        let file = symbol.filename().map(|path| path.display().to_string());
        symbols.push((
            symbol.name().map(|name| name.as_bytes().to_vec()),
            file,
            symbol.lineno().unwrap_or(0),
        ));
    });
    symbols
}

#[test]
fn functions_files_and_lines_are_those_that_backtrace_gives() {
    let _stay = Section::Symbols.enter();
    let loaded = Loaded::at(by_backtrace as *const () as usize).unwrap();
    let file = object::File::parse(loaded.map().unwrap()).unwrap();
    let code = file.section_by_name(".text").unwrap();
    let mut random = fastrand::Rng::with_seed(2026);
    let (mut with_lines, mut inlined) = (0, 0);
    for _ in 0..3_000 {
        let address = loaded.bias + (code.address() + random.u64(1..code.size())) as usize;
        let ours = symbols_at(address).expect("this program's debug information is its own");
        let ours: Vec<Named> =
            ours.into_iter().map(|it| (it.name.map(Vec::from), it.file, it.line)).collect();
        let theirs = by_backtrace(address);
        if theirs.iter().all(|(_, file, _)| file.is_none()) {
            // One function can have several names, and `backtrace` names the padding after it too.
            assert!(ours.len() <= theirs.len() && ours.iter().all(|it| it.1.is_none()), "{ours:?}");
            continue;
        }
        // Equal functions are merged, and then either one's description is right.
        let names = [&ours, &theirs].map(|it| it.last().and_then(|(name, ..)| name.as_deref()));
        let place = |name: Option<&[u8]>| Some(file.symbol_by_name_bytes(name?)?.address());
        if names[0] != names[1] && place(names[0]).is_some_and(|it| place(names[1]) == Some(it)) {
            continue;
        }
        assert_eq!(ours, theirs, "at {:#x}", address - loaded.bias);
        with_lines += 1;
        inlined += usize::from(ours.len() > 1);
    }
    assert!(with_lines > 500 && inlined > 50, "{with_lines} with lines, {inlined} inlined");
}

#[test]
fn a_function_is_named_by_the_symbol_table_and_again_once_all_is_forgotten() {
    let _stay = Section::Symbols.enter();
    for _ in 0..2 {
        let name = with_index(by_backtrace as *const () as usize + 1, Index::name_at).unwrap();
        assert!(String::from_utf8_lossy(name).contains("by_backtrace"));
        forget_indexes();
    }
}
