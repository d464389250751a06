//! Insert-only edits of Rust source, at places that are found by name and not by position.
//!
//! No edit adds a line, so the line numbers of a woven crate are those of the original.

mod find;
mod spelling;

use std::{cmp::Reverse, fmt, ops::Range};

/// The name of the hooks' crate, and of the field that each woven struct gets. `@` in a template.
pub(crate) const OUR_NAME: &str = "__poolscope";

/// Such as `free_function`, `Type::method`, `Type<Argument>::method` or `outer::nested`.
/// `a|b` is each of those that the file has.
type FunctionName = &'static str;

/// One kind of expression. A callee is matched by its end: `manager.connect`, `Conn::new`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expression {
    /// A call of this function or method.
    Call(&'static str),
    /// Such a call, with its `.await`.
    Await(&'static str),
    /// A literal of this struct, which may be spelt `Self`.
    Literal(&'static str),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    /// After the last field of a struct.
    Fields(&'static str),
    /// Before the first field of each pattern that names all those of a struct.
    PatternFields(&'static str),
    /// Before the first field of each literal of a struct, within a function.
    LiteralFields(FunctionName, &'static str),
    Signature(FunctionName),
    Body(FunctionName),
    Expression(FunctionName, Expression),
    End,
}

/// Text to put at a place. In its template, `$` stands for what is there.
#[derive(Debug, Clone)]
pub(crate) struct Edit {
    place: Place,
    template: String,
    is_optional: bool,
}

fn edit(place: Place, template: impl Into<String>) -> Edit {
    Edit { place, template: template.into(), is_optional: false }
}

/// Gives the struct `name` our field, of type `kind`.
pub(crate) fn field(name: &'static str, kind: &str) -> Edit {
    edit(Place::Fields(name), format!("pub(crate) @: {kind},"))
}

/// Passes over that field wherever the file takes the struct apart.
pub(crate) fn skip_in_patterns(name: &'static str) -> Edit {
    edit(Place::PatternFields(name), "@: _,").optional()
}

/// Sets that field in `function`'s literals of `name`, before any other field is evaluated.
pub(crate) fn init(function: FunctionName, name: &'static str, value: &str) -> Edit {
    edit(Place::LiteralFields(function, name), format!("@: {value},"))
}

/// Lets `function` see its caller's line.
pub(crate) fn track(function: FunctionName) -> Edit {
    edit(Place::Signature(function), "#[track_caller]")
}

/// Runs `statements` at the start of `function`.
pub(crate) fn before(function: FunctionName, statements: &str) -> Edit {
    edit(Place::Body(function), statements)
}

/// Makes `template` the body of `function`.
pub(crate) fn body(function: FunctionName, template: &str) -> Edit {
    edit(Place::Body(function), template.replace('$', "{ $ }"))
}

/// Puts `template` in the place of each such expression in `function`.
pub(crate) fn around(function: FunctionName, expression: Expression, template: &str) -> Edit {
    edit(Place::Expression(function, expression), format!("({template})"))
}

/// Adds items after the file's last line.
pub(crate) fn append(items: impl Into<String>) -> Edit {
    edit(Place::End, items)
}

impl Edit {
    /// For a place that only some versions have.
    pub(crate) fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }
}

/// Why a file could not be edited.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Misfit {
    #[error("cannot be parsed: {0}")]
    Syntax(#[from] syn::Error),
    #[error("has no {0}")]
    Missing(String),
}

/// Where a [`Place`] was found.
struct Found {
    range: Range<usize>,
    /// Whether the field before it has no comma.
    needs_comma: bool,
}

/// `source` with every edit made.
pub(crate) fn apply(source: &str, edits: &[Edit]) -> Result<String, Misfit> {
    // The parser counts from after a byte order mark.
    let source = source.trim_start_matches('\u{feff}');
    let is_parsed = edits.iter().any(|edit| edit.place != Place::End);
    let file = syn::parse_file(if is_parsed { source } else { "" })?;
    let mut insertions = Vec::new();
    let mut end = String::new();
    for (order, edit) in edits.iter().enumerate() {
        if edit.place == Place::End {
            end = end + "\n" + &edit.template.replace('@', OUR_NAME);
            continue;
        }
        let found = find::all(&file, edit.place);
        if found.is_empty() && !edit.is_optional {
            return Err(Misfit::Missing(edit.place.to_string()));
        }
        let template =
            edit.template.replace('@', OUR_NAME).split_whitespace().collect::<Vec<_>>().join(" ");
        let (opening, closing) = template.split_once('$').unwrap_or((&template, ""));
        for Found { range, needs_comma } in found {
            // Of those that meet at one offset, the wider, a body, and the earlier enclose the others.
            let depth = (Reverse(range.len()), !matches!(edit.place, Place::Body(_)), order);
            let comma = if needs_comma { "," } else { "" };
            insertions.push((range.start, Side::Opening(depth), format!("{comma} {opening} ")));
            insertions.push((range.end, Side::Closing(Reverse(depth)), closing.to_owned()));
        }
    }
    insertions.sort();
    let mut woven = String::with_capacity(source.len() * 2);
    let mut copied = 0;
    for (offset, _, text) in insertions {
        woven = woven + &source[copied..offset] + &text;
        copied = offset;
    }
    Ok(woven + &source[copied..] + &end)
}

type Depth = (Reverse<usize>, bool, usize);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Closing(Reverse<Depth>),
    Opening(Depth),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Fields(name) | Self::PatternFields(name) => write!(f, "struct `{name}`"),
            Self::Signature(function) | Self::Body(function) => write!(f, "function `{function}`"),
            Self::LiteralFields(function, name)
            | Self::Expression(function, Expression::Literal(name)) => {
                write!(f, "`{name} {{ .. }}` in `{function}`")
            }
            Self::Expression(function, Expression::Call(callee) | Expression::Await(callee)) => {
                write!(f, "call of `{callee}` in `{function}`")
            }
            Self::End => f.write_str("end"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Expression::*, *};

    /// Woven, and without its spaces.
    fn woven(source: &str, edits: &[Edit]) -> String {
        let woven = apply(source, edits).unwrap();
        syn::parse_file(&woven).unwrap();
        assert_eq!(woven.lines().count(), source.lines().count());
        woven.replace(OUR_NAME, "@").replace([' ', '\n', '\r'], "")
    }

    #[test]
    fn a_field_is_added_to_a_struct_and_to_its_literals() {
        let source =
            "struct A { é: u8 }\r\nimpl A { fn new() -> Self { B { b: 0 }; Self { é: 1 } } }";
        assert_eq!(
            woven(&format!("\u{feff}{source}"), &[field("A", "T"), init("A::new", "A", "f(\n)")]),
            "structA{é:u8,pub(crate)@:T,}implA{fnnew()->Self{B{b:0};Self{@:f(),é:1}}}"
        );
    }

    #[test]
    fn edits_that_meet_are_nested() {
        let edits = [
            around("f", Call("b.get"), "inner($)"),
            around("f", Await("get"), "outer($)"),
            before("f", "first();"),
            body("f", "whole($)"),
            track("f"),
        ];
        assert_eq!(
            woven("pub async fn f() {a.b.get().await}", &edits),
            "#[track_caller]pubasyncfnf(){first();whole({(outer((inner(a.b.get())).await))})}"
        );
    }

    #[test]
    fn a_function_is_told_by_its_owner_and_tests_are_left_alone() {
        let source = "impl F<D, Live<D>> { fn f() { g(); fn h() { g() } } } impl F<D, Idle> { fn f() { g() } }
            #[cfg(test)] mod tests { impl F<Live> { fn f() { g() } } }";
        let edits = [around("F<Live>::f", Call("g"), "1+$"), around("f::h", Call("g"), "2+$")];
        assert_eq!(
            woven(source, &edits),
            "implF<D,Live<D>>{fnf(){(1+g());fnh(){(2+g())}}}implF<D,Idle>{fnf(){g()}}\
             #[cfg(test)]modtests{implF<Live>{fnf(){g()}}}"
        );
    }

    #[test]
    fn a_missing_place_is_named_unless_it_is_optional() {
        let edit = around("f", Call("get"), "$");
        let source = "fn f() { try_get() }";
        assert_eq!(apply(source, &[edit.clone().optional()]).unwrap(), source);
        assert_eq!(apply(source, &[edit]).unwrap_err().to_string(), "has no call of `get` in `f`");
    }
}
