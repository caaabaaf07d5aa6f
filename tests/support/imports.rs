//! Finds which modules of a crate use which others, from its source.
//!
//! It works on tokens, so it sees paths inside macro calls, and none in comments or strings.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The segments of a Rust path. A module's own path starts at the crate root, which is empty.
pub(crate) type RustPath = Vec<String>;

/// The keywords that come right before the name of a new item.
const ITEM_KEYWORDS: [&str; 7] = ["const", "enum", "fn", "static", "struct", "trait", "type"];

/// One module's use of another.
pub(crate) struct Import {
    pub from: RustPath,
    pub to: RustPath,
    /// The path as `from` writes it.
    pub written: String,
}

/// The imports of the crate whose root file holds `source` and lies in `folder`. A path counts for each module
/// that it names, and for the one that defines its item. Inline `tests` modules are left out.
pub(crate) fn of_crate(source: &str, folder: &Path) -> Vec<Import> {
    let mut tree = ModuleTree::default();
    tree.add_module(Vec::new(), source.parse().unwrap(), folder);
    let mut imports = Vec::new();
    for (from, module) in &tree.modules {
        for path in &module.paths {
            for length in 1..=path.len() {
                let to = match tree.resolve(from, &path[..length], &mut Vec::new()) {
                    // A lone name is a variable, even if a module has that name too.
                    Some(Target::Module(_)) if path.len() == 1 => continue,
                    Some(Target::Module(to) | Target::ItemIn(to)) => to,
                    None => continue,
                };
                imports.push(Import { from: from.clone(), to, written: path.join("::") });
            }
        }
    }
    imports
}

#[derive(Default)]
struct ModuleTree {
    modules: BTreeMap<RustPath, Module>,
}

#[derive(Default)]
struct Module {
    /// The names of the items that it defines.
    items: BTreeSet<String>,
    /// The names that its `use` declarations bring in, each with its path.
    aliases: BTreeMap<String, RustPath>,
    /// The paths before each `::*`.
    globs: Vec<RustPath>,
    /// Every path in its code.
    paths: BTreeSet<RustPath>,
}

/// What a path refers to.
enum Target {
    Module(RustPath),
    ItemIn(RustPath),
}

impl ModuleTree {
    /// Adds a module and its descendants, whose files are in `folder`.
    fn add_module(&mut self, path: RustPath, code: TokenStream, folder: &Path) {
        let mut module = Module::default();
        let tokens = Vec::from_iter(code);
        let mut own_tokens = Vec::new();
        let mut rest = &tokens[..];
        while let [first, after_first @ ..] = rest {
            let (name, body) = match after_first {
                [name, body, ..] if is(first, "mod") => (name.to_string(), body),
                _ => {
                    own_tokens.push(first.clone());
                    rest = after_first;
                    continue;
                }
            };
            rest = &after_first[2..];
            let code = match body {
                TokenTree::Group(_) if name == "tests" => continue,
                TokenTree::Group(inline) => inline.stream(),
                _ => read_module(folder, &name),
            };
            self.add_module(child(&path, &name), code, &folder.join(&name));
        }
        module.add_items(&own_tokens);
        module.add_paths(&own_tokens);
        self.modules.insert(path, module);
    }

    /// What `path` means inside the module `scope`, or `None` if that is nothing in this crate.
    /// `pending` holds the lookups under way, since imports may lead back to each other.
    fn resolve(
        &self,
        scope: &[String],
        path: &[String],
        pending: &mut Vec<RustPath>,
    ) -> Option<Target> {
        let mut module = scope.to_vec();
        for (position, segment) in path.iter().enumerate() {
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => module.truncate(module.len().checked_sub(1)?),
                "self" => {}
                name => match self.look_up(&module, name, pending) {
                    Some(Target::Module(inner)) => module = inner,
                    // A macro may have defined it.
                    None if position > 0 => return Some(Target::ItemIn(module)),
                    item => return item,
                },
            }
        }
        Some(Target::Module(module))
    }

    fn look_up(&self, scope: &[String], name: &str, pending: &mut Vec<RustPath>) -> Option<Target> {
        let module = &self.modules[scope];
        let full_path = child(scope, name);
        if self.modules.contains_key(&full_path) {
            return Some(Target::Module(full_path));
        }
        if module.items.contains(name) {
            return Some(Target::ItemIn(scope.to_vec()));
        }
        if pending.contains(&full_path) {
            return None;
        }
        pending.push(full_path);
        let target = match module.aliases.get(name) {
            Some(path) => self.resolve(scope, path, pending),
            None => {
                module.globs.iter().find_map(|glob| match self.resolve(scope, glob, pending)? {
                    Target::Module(source) => self.look_up(&source, name, pending),
                    Target::ItemIn(_) => None,
                })
            }
        };
        pending.pop();
        target
    }
}

impl Module {
    fn add_items(&mut self, tokens: &[TokenTree]) {
        for pair in tokens.windows(2) {
            match &pair[1] {
                TokenTree::Ident(name) if ITEM_KEYWORDS.iter().any(|word| is(&pair[0], word)) => {
                    self.items.insert(name.to_string());
                }
                TokenTree::Group(macro_input) if is(&pair[0], "!") => {
                    self.add_items(&contents(macro_input));
                }
                _ => {}
            }
        }
    }

    fn add_paths(&mut self, mut tokens: &[TokenTree]) {
        while let [first, rest @ ..] = tokens {
            tokens = match first {
                TokenTree::Ident(keyword) if keyword == "use" => self.add_use_tree(&[], rest),
                TokenTree::Ident(_) => {
                    let (path, after_path) = split_path(tokens);
                    self.paths.insert(path);
                    after_path
                }
                TokenTree::Group(group) => {
                    self.add_paths(&contents(group));
                    rest
                }
                _ => rest,
            };
        }
    }

    /// Adds the `use` tree that `tokens` start with, and returns the tokens after it.
    fn add_use_tree<'a>(&mut self, prefix: &[String], tokens: &'a [TokenTree]) -> &'a [TokenTree] {
        let (segments, rest) = split_path(tokens);
        let mut path = [prefix, &segments].concat();
        path.pop_if(|last| last == "self");
        self.paths.insert(path.clone());
        match rest {
            [TokenTree::Group(list), ..] if list.delimiter() == Delimiter::Brace => {
                for branch in contents(list).split(|token| is(token, ",")) {
                    if !branch.is_empty() {
                        self.add_use_tree(&path, branch);
                    }
                }
                return &rest[1..];
            }
            [star, ..] if is(star, "*") => self.globs.push(path),
            [keyword, alias, ..] if is(keyword, "as") => {
                self.aliases.insert(alias.to_string(), path);
            }
            _ => {
                if let Some(name) = path.last() {
                    self.aliases.insert(name.clone(), path);
                }
            }
        }
        rest
    }
}

/// The path that `tokens` start with, and the tokens after it and any trailing `::`.
fn split_path(mut tokens: &[TokenTree]) -> (RustPath, &[TokenTree]) {
    let mut path = Vec::new();
    while let [TokenTree::Ident(segment), rest @ ..] = tokens {
        path.push(segment.to_string());
        match rest {
            [first, second, rest @ ..] if is(first, ":") && is(second, ":") => tokens = rest,
            _ => return (path, rest),
        }
    }
    (path, tokens)
}

fn read_module(folder: &Path, name: &str) -> TokenStream {
    let source = fs::read_to_string(folder.join(format!("{name}.rs")))
        .or_else(|_| fs::read_to_string(folder.join(name).join("mod.rs")))
        .unwrap_or_else(|error| panic!("module {name} in {}: {error}", folder.display()));
    source.parse().unwrap()
}

fn child(parent: &[String], name: &str) -> RustPath {
    [parent, &[name.to_owned()]].concat()
}

fn contents(group: &Group) -> Vec<TokenTree> {
    group.stream().into_iter().collect()
}

/// Whether `token` is this word or punctuation mark.
fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(word) => word == text,
        TokenTree::Punct(mark) => text.chars().eq([mark.as_char()]),
        TokenTree::Group(_) | TokenTree::Literal(_) => false,
    }
}
