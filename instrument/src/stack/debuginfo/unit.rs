//! One compilation unit's functions and lines.

use std::path::PathBuf;

use gimli::{
    AttributeValue, CompleteLineProgram, DebugInfoOffset, DwTag, LineSequence, Range, UnitOffset,
    UnitRef,
};

pub(super) type Bytes = gimli::EndianSlice<'static, gimli::NativeEndian>;
pub(super) type Dwarf = gimli::Dwarf<Bytes>;

/// A function at an address, as the file has it.
#[derive(Default)]
pub(crate) struct Symbol {
    /// Mangled.
    pub(crate) name: Option<&'static [u8]>,
    pub(crate) file: Option<String>,
    pub(crate) line: u32,
}

/// How many references may lead from a function to its name. A damaged file can have a circle.
const MAX_DETOURS: usize = 16;

pub(super) struct Unit {
    head: gimli::Unit<Bytes>,
    functions: Vec<(Range, UnitOffset)>,
    lines: CompleteLineProgram<Bytes>,
    /// Where in `lines` to start for each function.
    sequences: Vec<LineSequence<Bytes>>,
}

impl Unit {
    /// `None` also for one whose functions are in a file of their own.
    pub(super) fn new(dwarf: &Dwarf, offset: DebugInfoOffset) -> Option<Self> {
        let mut head =
            dwarf.unit(dwarf.unit_header(offset).ok()?).ok().filter(|it| it.dwo_id.is_none())?;
        let (lines, mut sequences) = head.line_program.take()?.sequences().ok()?;
        sequences.retain(|sequence| sequence.start != 0);
        sequences.shrink_to_fit();
        let functions = with_code(head.unit_ref(dwarf), None, gimli::DW_TAG_subprogram).ok()?;
        Some(Self { head, functions, lines, sequences })
    }

    /// Innermost first.
    pub(super) fn symbols_at(&self, dwarf: &Dwarf, address: u64) -> gimli::Result<Vec<Symbol>> {
        let unit = self.head.unit_ref(dwarf);
        let (functions, mut place) = (self.functions_at(dwarf, address)?, self.line_at(address)?);
        let symbol = |name, place: Option<(u64, u64)>| Symbol {
            name,
            file: place.and_then(|(file, _)| self.path(unit, file)),
            line: place.map_or(0, |(_, line)| line as u32),
        };
        if functions.is_empty() {
            return Ok(place.map(|_| symbol(None, place)).into_iter().collect());
        }
        let mut symbols = Vec::new();
        for offset in functions.into_iter().rev() {
            symbols.push(symbol(name(unit, offset, MAX_DETOURS), place));
            let inlined = unit.entry(offset)?;
            let number = |attribute| inlined.attr(attribute)?.udata_value();
            place = number(gimli::DW_AT_call_file)
                .map(|file| (file, number(gimli::DW_AT_call_line).unwrap_or(0)));
        }
        Ok(symbols)
    }

    /// The function at `address` and those inlined into it there, outermost first.
    fn functions_at(&self, dwarf: &Dwarf, address: u64) -> gimli::Result<Vec<UnitOffset>> {
        let is_here =
            |(range, _): &&(Range, UnitOffset)| range.begin <= address && address < range.end;
        let Some(&(_, function)) = self.functions.iter().find(is_here) else {
            return Ok(Vec::new());
        };
        let inlined =
            with_code(self.head.unit_ref(dwarf), Some(function), gimli::DW_TAG_inlined_subroutine)?;
        Ok([function].into_iter().chain(inlined.iter().filter(is_here).map(|it| it.1)).collect())
    }

    /// A file's number and a line.
    fn line_at(&self, address: u64) -> gimli::Result<Option<(u64, u64)>> {
        let Some(sequence) =
            self.sequences.iter().find(|it| it.start <= address && address < it.end)
        else {
            return Ok(None);
        };
        let (mut rows, mut place) = (self.lines.resume_from(sequence), None);
        while let Some((_, row)) = rows.next_row()?.filter(|(_, row)| row.address() <= address) {
            place = Some((row.file_index(), row.line().map_or(0, u64::from)));
        }
        Ok(place)
    }

    fn path(&self, unit: UnitRef<'_, Bytes>, number: u64) -> Option<String> {
        let header = self.lines.header();
        let file = header.file(number)?;
        let folder = file.directory(header).filter(|_| file.directory_index() != 0);
        let parts =
            folder.into_iter().chain([file.path_name()]).map(|part| unit.attr_string(part).ok());
        // An absolute part replaces those before it.
        let mut path = PathBuf::new();
        for part in unit.comp_dir.map(Some).into_iter().chain(parts) {
            path.push(&*String::from_utf8_lossy(part?.slice()));
        }
        path.into_os_string().into_string().ok()
    }
}

/// The code of each entry with this tag below `root`, or in the whole unit. Outer ones come first.
fn with_code(
    unit: UnitRef<'_, Bytes>,
    root: Option<UnitOffset>,
    tag: DwTag,
) -> gimli::Result<Vec<(Range, UnitOffset)>> {
    let (mut entries, mut found) = (unit.entries_raw(root)?, Vec::new());
    loop {
        let offset = entries.next_offset();
        if let Some(form) = entries.read_abbreviation()? {
            entries.skip_attributes(form.attributes())?;
            let mut names = form.attributes().iter().map(|attribute| attribute.name());
            if form.tag() == tag
                && names.any(|name| name == gimli::DW_AT_low_pc || name == gimli::DW_AT_ranges)
                && let Ok(mut ranges) = unit.die_ranges(&unit.entry(offset)?)
            {
                while let Ok(Some(range)) = ranges.next() {
                    found.extend((range.begin != 0).then_some((range, offset)));
                }
            }
        }
        if entries.next_depth() <= 0 || entries.is_empty() {
            found.shrink_to_fit();
            return Ok(found);
        }
    }
}

/// A function's mangled name, else its bare one, else that of what it is an instance of.
fn name(unit: UnitRef<'_, Bytes>, offset: UnitOffset, detours: usize) -> Option<&'static [u8]> {
    let entry = unit.entry(offset).ok()?;
    let first_of = |names: &[gimli::DwAt]| names.iter().find_map(|&name| entry.attr_value(name));
    if let Some(own) =
        first_of(&[gimli::DW_AT_linkage_name, gimli::DW_AT_MIPS_linkage_name, gimli::DW_AT_name])
    {
        return Some(unit.attr_string(own).ok()?.slice());
    }
    let detours = detours.checked_sub(1)?;
    match first_of(&[gimli::DW_AT_abstract_origin, gimli::DW_AT_specification])? {
        AttributeValue::UnitRef(offset) => name(unit, offset, detours),
        // Inlined from another unit, by LTO.
        AttributeValue::DebugInfoRef(target) => {
            let mut headers = unit.dwarf.units();
            loop {
                let header = headers.next().ok()??;
                if let Some(offset) = target.to_unit_offset(&header) {
                    return name(
                        unit.dwarf.unit(header).ok()?.unit_ref(unit.dwarf),
                        offset,
                        detours,
                    );
                }
            }
        }
        _ => None,
    }
}
