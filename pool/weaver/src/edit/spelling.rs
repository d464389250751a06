//! How a recipe spells the types and callees of a parsed file.

use syn::{Attribute, Expr, GenericArgument, Member, PathArguments, Type};

/// `Floating<DB, Live<DB>>` answers to `Floating`, `Floating<DB>` and `Floating<Live>`.
pub(super) fn names_of(kind: &Type) -> Vec<String> {
    if let Type::Reference(reference) = kind {
        return names_of(&reference.elem);
    }
    let Type::Path(path) = kind else { return Vec::new() };
    let Some(last) = path.path.segments.last() else { return Vec::new() };
    let mut names = vec![last.ident.to_string()];
    if let PathArguments::AngleBracketed(arguments) = &last.arguments {
        names.extend(arguments.args.iter().filter_map(|argument| match argument {
            GenericArgument::Type(kind) => {
                Some(format!("{}<{}>", last.ident, names_of(kind).first()?))
            }
            _ => None,
        }));
    }
    names
}

/// Whether `call` is one whose callee ends in the whole words `end`.
pub(super) fn is_call_of(call: &Expr, end: &str) -> bool {
    matches!(call, Expr::Call(_) | Expr::MethodCall(_))
        && chain(call)
            .strip_suffix(end)
            .is_some_and(|rest| rest.is_empty() || rest.ends_with(['.', ':']))
}

/// `a::b(x).c.d()?` as `a::b.c.d`.
fn chain(expression: &Expr) -> String {
    match expression {
        Expr::Path(path) => {
            path.path.segments.iter().map(|it| it.ident.to_string()).collect::<Vec<_>>().join("::")
        }
        Expr::Call(call) => chain(&call.func),
        Expr::MethodCall(call) => format!("{}.{}", chain(&call.receiver), call.method),
        Expr::Field(field) => match &field.member {
            Member::Named(name) => format!("{}.{name}", chain(&field.base)),
            Member::Unnamed(place) => format!("{}.{}", chain(&field.base), place.index),
        },
        Expr::Paren(inner) => chain(&inner.expr),
        Expr::Try(inner) => chain(&inner.expr),
        _ => "_".to_owned(),
    }
}

/// Whether it is `#[cfg(test)]` or `#[cfg(all(test, ..))]`.
pub(super) fn is_cfg_test(attribute: &Attribute) -> bool {
    attribute.meta.require_list().is_ok_and(|list| {
        let condition = list.tokens.to_string().replace(' ', "");
        list.path.is_ident("cfg") && (condition == "test" || condition.starts_with("all(test,"))
    })
}
