//! The program's symbol table, in any format. It names the functions that line tables leave bare.

use std::env;

use object::{Object, ObjectSymbol, SymbolIndex, SymbolKind};

use super::{executable, mapping};
use crate::process::Mutex;

/// A program is moved by whole pages when it is loaded.
const SMALLEST_PAGE: usize = 4_096;

struct Table {
    file: object::File<'static>,
    /// Each function's address in this process.
    functions: Vec<(usize, SymbolIndex)>,
}

/// The mangled name of the function that `address` returns into.
pub(super) fn name_at(address: usize) -> Option<&'static [u8]> {
    static TABLE: Mutex<Option<Option<Table>>> = Mutex::new(None);
    let mut table = TABLE.lock();
    let Table { file, functions } = table.get_or_insert_with(Table::read).as_ref()?;
    let after = functions.partition_point(|(start, _)| *start < address);
    // Past the last one is another file's code.
    functions.get(after)?;
    file.symbol_by_index(functions[after.checked_sub(1)?].1).ok()?.name_bytes().ok()
}

/// Its places in the table and in memory tell how far the program was moved.
#[inline(never)]
fn poolscope_landmark() -> usize {
    std::hint::black_box(poolscope_landmark as *const ()).addr()
}

impl Table {
    fn read() -> Option<Self> {
        let path = env::current_exe().ok().filter(|_| !executable::is_replaced())?;
        let file = object::File::parse(mapping::map(&path)?).ok()?;
        let code =
            || file.symbols().filter(|it| it.kind() == SymbolKind::Text && it.is_definition());
        let mut shifts = code().filter_map(|symbol| {
            let shift = poolscope_landmark().wrapping_sub(symbol.address() as usize);
            // That also passes over the landmark of another copy of this crate.
            let is_it = shift.is_multiple_of(SMALLEST_PAGE)
                && symbol.name().ok()?.contains("poolscope_landmark");
            is_it.then_some(shift)
        });
        let shift = shifts.next().filter(|_| shifts.next().is_none())?;
        let mut functions: Vec<_> =
            code().map(|it| ((it.address() as usize).wrapping_add(shift), it.index())).collect();
        functions.sort_unstable_by_key(|(start, _)| *start);
        drop(shifts);
        Some(Self { file, functions })
    }
}
