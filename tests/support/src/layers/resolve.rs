//! Follows each path that a module mentions to the file that defines its item.

use std::{collections::BTreeSet, fmt, path::PathBuf};

use super::read::{Modules, Name};

/// One file's use of an item in another.
pub(super) struct Use {
    pub(super) from: Name,
    pub(super) to: Name,
    path: String,
    files: [PathBuf; 2],
}

impl fmt::Display for Use {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = &self.files;
        write!(f, "{} uses `{}` of {}", from.display(), self.path, to.display())
    }
}

/// One use for each pair of modules in different files.
pub(super) fn uses(modules: &Modules) -> Vec<Use> {
    let mut resolver = Resolver { modules, under_way: Vec::new() };
    let mut uses = Vec::new();
    for (from, module) in modules {
        let mut seen = BTreeSet::new();
        for path in &module.mentions {
            for target in resolver.resolve(from, path) {
                let Target::ItemOf(to) = target else { continue };
                let files = [module.file.clone(), modules[&to].file.clone()];
                if files[0] != files[1] && seen.insert(to.clone()) {
                    uses.push(Use { from: from.clone(), to, path: path.join("::"), files });
                }
            }
        }
    }
    uses
}

enum Target {
    Module(Name),
    ItemOf(Name),
    OtherCrate,
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The look-ups that led here, as `use a::a` and globs lead back to themselves.
    under_way: Vec<(Name, String)>,
}

impl Resolver<'_> {
    fn resolve(&mut self, from: &Name, path: &[String]) -> Vec<Target> {
        let Some((first, rest)) = path.split_first() else { return Vec::new() };
        let mut targets = self.look_up(from, first);
        if targets.is_empty() {
            return vec![Target::OtherCrate];
        }
        for segment in rest {
            let mut inside = Vec::new();
            for target in &targets {
                let Target::Module(module) = target else { continue };
                let found = self.look_up(module, segment);
                if found.is_empty() {
                    // A macro defines it.
                    inside.push(Target::ItemOf(module.clone()));
                }
                inside.extend(found);
            }
            if inside.is_empty() {
                // The rest names a variant or an associated item.
                break;
            }
            targets = inside;
        }
        targets
    }

    fn look_up(&mut self, within: &Name, name: &str) -> Vec<Target> {
        match name {
            "crate" => return vec![Target::Module(Name::new())],
            "self" => return vec![Target::Module(within.clone())],
            "super" => return vec![Target::Module(within[..within.len().max(1) - 1].to_vec())],
            _ => {}
        }
        let module = &self.modules[within];
        let child = [&within[..], &[name.to_owned()]].concat();
        let mut found = Vec::new();
        found.extend(self.modules.contains_key(&child).then_some(Target::Module(child)));
        found.extend(module.defined.contains(name).then(|| Target::ItemOf(within.clone())));

        let question = (within.clone(), name.to_owned());
        if self.under_way.contains(&question) {
            return found;
        }
        self.under_way.push(question);
        for path in module.imports.get(name).into_iter().flatten() {
            found.extend(self.resolve(within, path));
        }
        if found.is_empty() {
            for glob in &module.globs {
                for target in self.resolve(within, glob) {
                    let Target::Module(other) = target else { continue };
                    found.extend(self.look_up(&other, name));
                }
            }
        }
        self.under_way.pop();
        found
    }
}
