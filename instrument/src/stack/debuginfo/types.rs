//! Reads from DWARF whether a function's result can own a pooled connection.

use std::collections::HashSet;

use gimli::{AttributeValue, UnitOffset};

use super::shortcuts::Bytes;
use crate::stack::call::Signature;

type Entry = gimli::DebuggingInformationEntry<Bytes>;
type UnitRef<'a> = gimli::UnitRef<'a, Bytes>;

/// Every guard of every route has one of these structs of ours within it, known by this field too.
const GUARD: (&str, &str) = ("Place", "usage");
/// But for r2d2's own, which its drop-in hands out as it is.
const UPSTREAM_GUARD: &str = "PooledConnection<";
/// How the names begin of types that lead to connections without holding one.
const NO_HOLDERS: [&str; 9] =
    ["&", "Pool", "Pool<", "PoolInner<", "SharedPool<", "Weak<", "PhantomData<", "Slot", "Sender<"];
/// Those whose fields do not show what they own.
const COLLECTIONS: [&str; 4] = ["Vec<", "VecDeque<", "HashMap<", "BTreeMap<"];
const MAX_TYPES: usize = 4_096;

/// `unit` is one that has types.
pub(super) fn signature(unit: UnitRef<'_>, function: UnitOffset) -> Option<Signature> {
    let function = unit.entry(function).ok()?;
    let first_line =
        inherited(unit, &function, gimli::DW_AT_decl_line)?.udata_value()?.try_into().ok()?;
    let returns_guard = match inherited(unit, &function, gimli::DW_AT_type) {
        Some(AttributeValue::UnitRef(result)) => owns_a_guard(unit, result)?,
        // After LTO it may be in another unit.
        Some(_) => return None,
        None => false,
    };
    Some(Signature { returns_guard: Some(returns_guard), first_line })
}

/// An inlined function or a method has its attributes where it is declared.
fn inherited(
    unit: UnitRef<'_>,
    function: &Entry,
    name: gimli::DwAt,
) -> Option<AttributeValue<Bytes>> {
    let declaration = |entry: &Entry| match entry
        .attr_value(gimli::DW_AT_abstract_origin)
        .or(entry.attr_value(gimli::DW_AT_specification))?
    {
        AttributeValue::UnitRef(offset) => unit.entry(offset).ok(),
        _ => None,
    };
    std::iter::successors(Some(function.clone()), declaration)
        .take(3)
        .find_map(|entry| entry.attr_value(name))
}

fn owns_a_guard(unit: UnitRef<'_>, result: UnitOffset) -> Option<bool> {
    let (mut seen, mut pending) = (HashSet::from([result]), vec![result]);
    while let Some(offset) = pending.pop() {
        let mut entries = unit.entries_at_offset(offset).ok()?;
        let kind = entries.next_dfs().ok()??.clone();
        let name = name_of(unit, &kind);
        if kind.tag() == gimli::DW_TAG_subroutine_type
            || NO_HOLDERS.iter().any(|it| is_called(name, it))
        {
            continue;
        }
        if name.starts_with(UPSTREAM_GUARD) {
            return Some(true);
        }
        let mut follow = |entry: &Entry| match entry.attr_value(gimli::DW_AT_type) {
            Some(AttributeValue::UnitRef(part)) if seen.len() < MAX_TYPES && seen.insert(part) => {
                pending.push(part)
            }
            _ => {}
        };
        follow(&kind);
        let is_collection = COLLECTIONS.iter().any(|it| name.starts_with(it));
        // An enum's variants are described within it, and so are a type's methods.
        while let Some(part) = entries.next_dfs().ok()?.filter(|part| part.depth() > kind.depth()) {
            match part.tag() {
                gimli::DW_TAG_member if (name, name_of(unit, part)) == GUARD => return Some(true),
                gimli::DW_TAG_member => follow(part),
                gimli::DW_TAG_template_type_parameter
                    if is_collection && part.depth() == kind.depth() + 1 =>
                {
                    follow(part)
                }
                _ => {}
            }
        }
    }
    Some(false)
}

/// `pattern` is a whole name if it ends in a letter, and else the start of one.
fn is_called(name: &str, pattern: &str) -> bool {
    if pattern.ends_with(char::is_alphabetic) { name == pattern } else { name.starts_with(pattern) }
}

fn name_of(unit: UnitRef<'_>, entry: &Entry) -> &'static str {
    let name = entry.attr_value(gimli::DW_AT_name).and_then(|name| unit.attr_string(name).ok());
    name.and_then(|name| name.to_string().ok()).unwrap_or_default()
}
