//! Which compilation unit, or which entry of the symbol table, an address of one file is in.

use std::collections::{BTreeMap, BTreeSet};

use gimli::{DebugInfoOffset, NativeEndian, Range};
use object::{CompressionFormat, Object, ObjectSection, ObjectSymbol, SymbolIndex};

use super::{
    file,
    shortcuts::Bytes,
    types,
    unit::{CallSite, Dwarf, Symbol, Unit},
};
use crate::stack::call::Signature;

/// A unit's functions that are no further apart than this count as one stretch.
const PADDING: u64 = 64;
/// The kernel maps many pages around each that is read, so a walk over the units lets go as it goes.
const MAX_RESIDENT: usize = 4 << 20;

pub(super) struct Index {
    file: object::File<'static>,
    dwarf: Dwarf,
    stretches: Vec<(Range, DebugInfoOffset)>,
    /// Those that have been asked about; `None` for one that cannot be read here.
    units: BTreeMap<DebugInfoOffset, Option<Unit>>,
    /// The symbol table's functions: start, length and number. Made for the first that is needed.
    functions: Option<Vec<(u64, u32, u32)>>,
}

impl Index {
    /// `None` unless the file has its debug information in itself, and not compressed.
    pub(super) fn new(bytes: &'static [u8]) -> Option<Self> {
        let file = object::File::parse(bytes).ok()?;
        let has = |name| file.section_by_name(name).is_some();
        if !has(".debug_info") || has(".gnu_debugaltlink") {
            return None;
        }
        let plain = |id: gimli::SectionId| match file.section_by_name(id.name()) {
            None => Some(&[][..]),
            Some(section) => {
                let stored = section.compressed_data().ok()?;
                (stored.format == CompressionFormat::None).then_some(stored.data)
            }
        };
        let load = |id| plain(id).map(|bytes| Bytes::new(bytes, NativeEndian)).ok_or(());
        let dwarf = Dwarf::load(load).ok()?;
        let stretches = stretches(&dwarf, bytes).ok()?;
        Some(Self { file, dwarf, stretches, units: BTreeMap::new(), functions: None })
    }

    pub(super) fn symbols_at(&mut self, call: CallSite) -> Option<Vec<Symbol>> {
        let mut symbols = Vec::new();
        for offset in around(&self.stretches, call) {
            let unit = self.units.entry(offset).or_insert_with(|| Unit::new(&self.dwarf, offset));
            symbols = unit.as_ref()?.symbols_at(&self.dwarf, call).ok()?;
            if !symbols.is_empty() {
                break;
            }
        }
        match symbols.last_mut() {
            Some(Symbol { name: Some(_), .. }) => {}
            Some(outermost) => outermost.name = self.name_at(call),
            None => symbols.extend(
                self.name_at(call).map(|name| Symbol { name: Some(name), ..Symbol::default() }),
            ),
        }
        Some(symbols)
    }

    pub(super) fn signature_at(&mut self, call: CallSite, inner: usize) -> Option<Signature> {
        around(&self.stretches, call).find_map(|offset| {
            let unit = self.units.entry(offset).or_insert_with(|| Unit::new(&self.dwarf, offset));
            let unit = unit.as_ref().filter(|unit| unit.has_types)?;
            let function =
                unit.functions_at(&self.dwarf, call).ok()?.into_iter().rev().nth(inner)?;
            types::signature(unit.head.unit_ref(&self.dwarf), function)
        })
    }

    /// The mangled name that the symbol table has for the function at `address`.
    pub(super) fn name_at(&mut self, CallSite { address, .. }: CallSite) -> Option<&'static [u8]> {
        let functions = self.functions.get_or_insert_with(|| {
            let code =
                self.file.symbols().filter(|symbol| symbol.kind() == object::SymbolKind::Text);
            code.map(|it| (it.address(), it.size() as u32, it.index().0 as u32)).collect()
        });
        let &(.., number) =
            functions.iter().find(|it| it.0 <= address && address - it.0 < it.1 as u64)?;
        self.file.symbol_by_index(SymbolIndex(number as usize)).ok()?.name_bytes().ok()
    }
}

/// The units that may have `call`.
fn around(
    stretches: &[(Range, DebugInfoOffset)],
    CallSite { address, .. }: CallSite,
) -> impl Iterator<Item = DebugInfoOffset> {
    stretches.iter().filter(move |(it, _)| (it.begin..it.end).contains(&address)).map(|it| it.1)
}

/// Where each unit has code. The table for that is read without touching the units themselves.
fn stretches(dwarf: &Dwarf, bytes: &'static [u8]) -> gimli::Result<Vec<(Range, DebugInfoOffset)>> {
    let (mut stretches, mut listed) = (Vec::<(Range, DebugInfoOffset)>::new(), BTreeSet::new());
    let mut add = |range: Range, unit| match stretches.last_mut() {
        // The linker leaves what it dropped at zero.
        _ if range.begin == 0 => {}
        Some((last, owner)) if *owner == unit && range.begin.wrapping_sub(last.end) <= PADDING => {
            last.end = range.end;
        }
        _ => stretches.push((range, unit)),
    };
    let mut tables = dwarf.debug_aranges.headers();
    while let Some(table) = tables.next()? {
        let (unit, mut entries) = (table.debug_info_offset(), table.entries());
        listed.insert(unit);
        while let Some(entry) = entries.next().transpose() {
            entry.into_iter().for_each(|entry| add(entry.range(), unit));
        }
    }
    // Clang writes no such table.
    let (mut headers, mut passed) = (dwarf.units(), 0);
    while let Some(header) = headers.next()? {
        passed += header.length_including_self();
        if passed > MAX_RESIDENT {
            file::release(bytes);
            passed = 0;
        }
        let Some(unit) = header.debug_info_offset().filter(|unit| !listed.contains(unit)) else {
            continue;
        };
        let Ok(mut ranges) = dwarf.unit(header).and_then(|unit| dwarf.unit_ranges(&unit)) else {
            continue;
        };
        while let Ok(Some(range)) = ranges.next() {
            add(range, unit);
        }
    }
    Ok(stretches)
}
