//! Finds the bytes of a place in a parsed file.

use std::{mem, ops::Range};

use syn::{
    Block, Expr, Signature, Visibility,
    spanned::Spanned,
    visit::{self, Visit},
};

use super::{Expression, Found, Place, spelling};

pub(super) fn all(file: &syn::File, place: Place) -> Vec<Found> {
    let mut finder = Finder { place, owner: Vec::new(), function: Vec::new(), found: Vec::new() };
    finder.visit_file(file);
    finder.found
}

struct Finder {
    place: Place,
    /// Each name of what a function here would belong to.
    owner: Vec<String>,
    /// Each name of the function that is being read.
    function: Vec<String>,
    found: Vec<Found>,
}

impl Finder {
    fn is_in(&self, function: &str) -> bool {
        function.split('|').any(|wanted| self.function.iter().any(|name| name == wanted))
    }

    fn note(&mut self, range: Range<usize>) {
        self.found.push(Found { range, needs_comma: false });
    }

    fn owned_by(&mut self, owner: Vec<String>, read: impl FnOnce(&mut Self)) {
        let outer = mem::replace(&mut self.owner, owner);
        read(self);
        self.owner = outer;
    }

    fn read_function(
        &mut self,
        names: Vec<String>,
        visibility: &Visibility,
        signature: &Signature,
        body: &Block,
    ) {
        let outer = mem::replace(&mut self.function, names);
        match self.place {
            Place::Signature(function) if self.is_in(function) => {
                let first = if matches!(visibility, Visibility::Inherited) {
                    signature.span()
                } else {
                    visibility.span()
                };
                self.note(first.byte_range().start..first.byte_range().start);
            }
            Place::Body(function) if self.is_in(function) => {
                let braces = body.brace_token.span;
                self.note(braces.open().byte_range().end..braces.close().byte_range().start);
            }
            _ => {}
        }
        self.visit_block(body);
        self.function = outer;
    }

    fn method_names(&self, signature: &Signature) -> Vec<String> {
        self.owner.iter().map(|owner| format!("{owner}::{}", signature.ident)).collect()
    }

    fn is_struct(&self, path: &syn::Path, name: &str) -> bool {
        path.segments.last().is_some_and(|last| {
            last.ident == name
                || last.ident == "Self" && self.owner.iter().any(|owner| owner == name)
        })
    }

    fn is_such(&self, wanted: Expression, expression: &Expr) -> bool {
        match (wanted, expression) {
            (Expression::Call(callee), call) => spelling::is_call_of(call, callee),
            (Expression::Await(callee), Expr::Await(awaited)) => {
                spelling::is_call_of(&awaited.base, callee)
            }
            (Expression::Literal(name), Expr::Struct(literal)) => {
                self.is_struct(&literal.path, name)
            }
            _ => false,
        }
    }
}

impl Visit<'_> for Finder {
    fn visit_item_mod(&mut self, module: &syn::ItemMod) {
        if !module.attrs.iter().any(spelling::is_cfg_test) {
            visit::visit_item_mod(self, module);
        }
    }

    /// Tokio puts many of its items in macros such as `cfg_rt!`.
    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        if item.mac.path.get_ident().is_some_and(|name| name.to_string().starts_with("cfg_"))
            && let Ok(items) = item.mac.parse_body::<syn::File>()
        {
            self.visit_file(&items);
        }
    }

    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        if let (Place::Fields(name), syn::Fields::Named(fields)) = (self.place, &item.fields)
            && item.ident == name
        {
            let end = fields.brace_token.span.close().byte_range().start;
            self.found
                .push(Found { range: end..end, needs_comma: !fields.named.empty_or_trailing() });
        }
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        self.owned_by(spelling::names_of(&item.self_ty), |this| visit::visit_item_impl(this, item));
    }

    fn visit_item_trait(&mut self, item: &syn::ItemTrait) {
        self.owned_by(vec![item.ident.to_string()], |this| visit::visit_item_trait(this, item));
    }

    fn visit_item_fn(&mut self, item: &syn::ItemFn) {
        let name = match self.function.first().and_then(|outer| outer.rsplit("::").next()) {
            Some(outer) => format!("{outer}::{}", item.sig.ident),
            None => item.sig.ident.to_string(),
        };
        self.read_function(vec![name], &item.vis, &item.sig, &item.block);
    }

    fn visit_impl_item_fn(&mut self, item: &syn::ImplItemFn) {
        self.read_function(self.method_names(&item.sig), &item.vis, &item.sig, &item.block);
    }

    fn visit_trait_item_fn(&mut self, item: &syn::TraitItemFn) {
        if let Some(body) = &item.default {
            self.read_function(
                self.method_names(&item.sig),
                &Visibility::Inherited,
                &item.sig,
                body,
            );
        }
    }

    fn visit_pat_struct(&mut self, pattern: &syn::PatStruct) {
        if let (Place::PatternFields(name), None) = (self.place, &pattern.rest)
            && self.is_struct(&pattern.path, name)
        {
            let start = pattern.brace_token.span.open().byte_range().end;
            self.note(start..start);
        }
        visit::visit_pat_struct(self, pattern);
    }

    fn visit_expr(&mut self, expression: &Expr) {
        match (self.place, expression) {
            (Place::LiteralFields(function, name), Expr::Struct(literal))
                if self.is_in(function) && self.is_struct(&literal.path, name) =>
            {
                let start = literal.brace_token.span.open().byte_range().end;
                self.note(start..start);
            }
            (Place::Expression(function, wanted), _)
                if self.is_in(function) && self.is_such(wanted, expression) =>
            {
                self.note(expression.span().byte_range());
            }
            _ => {}
        }
        visit::visit_expr(self, expression);
    }
}
