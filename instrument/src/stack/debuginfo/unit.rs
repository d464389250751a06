//! One compilation unit's functions and lines.

use std::{cell::OnceCell, path::PathBuf};

use gimli::{
    AttributeValue, CompleteLineProgram, DebugInfoOffset, DwTag, LineSequence, Range, UnitOffset,
    UnitRef,
};

use super::shortcuts::{self, Bytes};

pub(super) type Dwarf = gimli::Dwarf<Bytes>;

/// A call, in its file's own addresses.
#[derive(Clone, Copy)]
pub(super) struct CallSite {
    pub(super) address: u64,
    /// Of the function that it is in.
    pub(super) start: Option<u64>,
}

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
    pub(super) head: gimli::Unit<Bytes>,
    /// False for one that has only line tables.
    pub(super) has_types: bool,
    /// This and the next are made only where there is no shortcut.
    functions: OnceCell<gimli::Result<Vec<(Range, UnitOffset)>>>,
    lines: OnceCell<gimli::Result<Lines>>,
}

/// A line program, and where in it to start for each function.
type Lines = (CompleteLineProgram<Bytes>, Vec<LineSequence<Bytes>>);

impl Unit {
    /// `None` also for one whose functions are in a file of their own.
    pub(super) fn new(dwarf: &Dwarf, offset: DebugInfoOffset) -> Option<Self> {
        let head = dwarf.unit(dwarf.unit_header(offset).ok()?).ok()?;
        let mut forms = (1..).map_while(|code| head.abbreviations.get(code));
        let has_types = forms.any(|form| form.tag() == gimli::DW_TAG_member);
        let (functions, lines) = Default::default();
        (head.dwo_id.is_none() && head.line_program.is_some()).then_some(Self {
            head,
            has_types,
            functions,
            lines,
        })
    }

    /// Innermost first.
    pub(super) fn symbols_at(&self, dwarf: &Dwarf, call: CallSite) -> gimli::Result<Vec<Symbol>> {
        let unit = self.head.unit_ref(dwarf);
        let (functions, mut place) = (self.functions_at(dwarf, call)?, self.line_at(dwarf, call)?);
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

    /// The function of the call and those inlined into it there, outermost first.
    pub(super) fn functions_at(
        &self,
        dwarf: &Dwarf,
        call: CallSite,
    ) -> gimli::Result<Vec<UnitOffset>> {
        let (unit, address) = (self.head.unit_ref(dwarf), call.address);
        let is_here =
            |(range, _): &&(Range, UnitOffset)| range.begin <= address && address < range.end;
        let function = match call.start.and_then(|start| shortcuts::function(unit, start)) {
            Some(function) => function,
            None => {
                let all =
                    self.functions.get_or_init(|| with_code(unit, None, gimli::DW_TAG_subprogram));
                match all.as_ref().map_err(|error| *error)?.iter().find(is_here) {
                    Some(&(_, function)) => function,
                    None => return Ok(Vec::new()),
                }
            }
        };
        let inlined = with_code(unit, Some(function), gimli::DW_TAG_inlined_subroutine)?;
        Ok([function].into_iter().chain(inlined.iter().filter(is_here).map(|it| it.1)).collect())
    }

    /// A file's number and a line.
    fn line_at(&self, dwarf: &Dwarf, call: CallSite) -> gimli::Result<Option<(u64, u64)>> {
        let (Some(program), address) = (&self.head.line_program, call.address) else {
            return Ok(None);
        };
        let shortcut = |start| shortcuts::line(&dwarf.debug_line, program.header(), start, address);
        if let Some(place) = call.start.and_then(shortcut) {
            return Ok(Some(place));
        }
        let lines = self.lines.get_or_init(|| program.clone().sequences());
        let (lines, sequences) = lines.as_ref().map_err(|error| *error)?;
        let is_here =
            |it: &&LineSequence<_>| it.start != 0 && it.start <= address && address < it.end;
        let Some(sequence) = sequences.iter().find(is_here) else { return Ok(None) };
        let (mut rows, mut place) = (lines.resume_from(sequence), None);
        while let Some((_, row)) = rows.next_row()?.filter(|(_, row)| row.address() <= address) {
            place = Some((row.file_index(), row.line().map_or(0, u64::from)));
        }
        Ok(place)
    }

    fn path(&self, unit: UnitRef<'_, Bytes>, number: u64) -> Option<String> {
        let header = self.head.line_program.as_ref()?.header();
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
