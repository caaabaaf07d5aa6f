//! Imports run one way: between the modules of each crate, and between the crates.

#[path = "support/imports.rs"]
mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use imports::{Import, RustPath};

const WORKSPACE: &str = env!("CARGO_MANIFEST_DIR");

/// Crate roots, each with its modules in order. A module may use only those before it.
const LAYERS: [(&str, &str); 2] = [
    (
        "node/src/lib.rs",
        "counters routing query dns served alarms congestion lane listeners health auth provisioning reports admin daemon",
    ),
    (
        "cluster/replication/src/lib.rs",
        "environment format consensus state storage peers replica backup fuzz simulation",
    ),
];

/// Runs cargo in the workspace, and returns its standard output.
fn cargo(arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO"));
    let output = command.args(arguments.split(' ')).current_dir(WORKSPACE).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The root file of each library and program in the workspace.
fn crate_roots() -> Vec<PathBuf> {
    let metadata = cargo("metadata --frozen --no-deps --format-version 1");
    let metadata: Value = serde_json::from_str(&metadata).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    packages
        .iter()
        .flat_map(|package| package["targets"].as_array().unwrap())
        .filter(|target| target["kind"][0] == "lib" || target["kind"][0] == "bin")
        .map(|target| target["src_path"].as_str().unwrap().into())
        .collect()
}

fn imports_of(crate_root: &Path) -> Vec<Import> {
    imports::of_crate(&fs::read_to_string(crate_root).unwrap(), crate_root.parent().unwrap())
}

/// For each module, the siblings that it or its descendants use, each with one import that shows it.
type SiblingGraph<'a> = BTreeMap<RustPath, BTreeMap<RustPath, &'a Import>>;

fn sibling_graph(imports: &[Import]) -> SiblingGraph<'_> {
    let mut graph = SiblingGraph::new();
    for import in imports {
        // The paths do not diverge if one module lies inside the other.
        if let Some(depth) = import.from.iter().zip(&import.to).position(|(from, to)| from != to) {
            let used = graph.entry(import.from[..=depth].to_vec()).or_default();
            used.entry(import.to[..=depth].to_vec()).or_insert(import);
        }
    }
    graph
}

fn reaches(graph: &SiblingGraph, start: &RustPath, goal: &RustPath) -> bool {
    let mut seen = BTreeSet::new();
    let mut to_visit = vec![start];
    while let Some(module) = to_visit.pop() {
        if let Some(used) = graph.get(module) {
            to_visit.extend(used.keys().filter(|&sibling| seen.insert(sibling)));
        }
    }
    seen.contains(goal)
}

/// A line for each dependency between siblings that is part of a cycle.
fn cyclic_dependencies(imports: &[Import]) -> Vec<String> {
    let graph = sibling_graph(imports);
    let mut lines = Vec::new();
    for (module, used) in &graph {
        for (sibling, import) in used {
            if reaches(&graph, sibling, module) {
                let [module, sibling, user] =
                    [module, sibling, &import.from].map(|path| path.join("::"));
                lines.push(format!("{module} -> {sibling} ({user} uses {})", import.written));
            }
        }
    }
    lines
}

#[test]
fn sibling_modules_form_no_cycle() {
    let roots = crate_roots();
    assert!(roots.iter().any(|root| root.ends_with("node/src/lib.rs")), "{roots:?}");
    let mut report = String::new();
    for root in roots {
        let lines = cyclic_dependencies(&imports_of(&root));
        if !lines.is_empty() {
            report += &format!("\n{}\n    {}", root.display(), lines.join("\n    "));
        }
    }
    assert!(report.is_empty(), "these imports form cycles:{report}");
}

#[test]
fn each_module_imports_only_those_before_it() {
    for (root, order) in LAYERS {
        let position = |module: &RustPath| {
            let found = order.split(' ').position(|name| name == module[0]);
            found.unwrap_or_else(|| panic!("add {} to the layers of {root}", module[0]))
        };
        for Import { from, to, written } in imports_of(&Path::new(WORKSPACE).join(root)) {
            if !from.is_empty() && !to.is_empty() {
                let is_allowed = position(&to) <= position(&from);
                assert!(is_allowed, "in {root}, {} uses {written}", from.join("::"));
            }
        }
    }
}

#[test]
fn the_query_layer_knows_no_protocol() {
    let mut folders = vec![Path::new(WORKSPACE).join("node/src/query")];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                folders.push(path);
                continue;
            }
            let source = fs::read_to_string(&path).unwrap();
            let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
            for word in code.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_'))
            {
                let is_protocol = word == "dns" || word.starts_with("hickory");
                assert!(!is_protocol, "{} names {word}", path.display());
            }
        }
    }
}

#[test]
fn replication_links_no_file_parser() {
    // Build dependencies are not linked. The one that reads the numbering plans has its own XML parser.
    let tree = cargo("tree --frozen --package enumd-replication --edges normal --prefix none");
    let crates = BTreeSet::from_iter(tree.lines().filter_map(|line| line.split(' ').next()));
    assert!(crates.contains("openraft"), "{tree}");
    for parser in ["calamine", "quick-xml", "zip"] {
        assert!(!crates.contains(parser), "enumd-replication links {parser}");
    }
}

/// The cycles of a crate in which `b` uses `a`, and `a` has this code.
fn cycles_with(code_of_a: &str) -> Vec<String> {
    let source = format!(
        "mod outer {{
            pub use b::{{B, B as Renamed}};
            pub use b::inner::*;
            pub struct Parent;
            mod a {{ pub struct A; {code_of_a} }}
            mod b {{ use super::a::A; pub struct B; pub mod inner {{ pub struct Inner; }} }}
            mod c {{ use super::b::B; pub struct C; }}
        }}
        pub use outer::B as AtRoot;"
    );
    cyclic_dependencies(&imports::of_crate(&source, Path::new("")))
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    for code in [
        "use super::b::B;",
        "use crate::outer::{Parent, b::{self, inner}};",
        "fn f() { assert!(super::b::g()) }",
        "mod deep { use super::super::b::inner::Inner; }",
        "use super::B;",
        "use super::Renamed;",
        "use super::Inner;",
        "use crate::AtRoot;",
        "use super::*; fn f(_: B) {}",
        "use crate::outer; fn f(_: outer::B) {}",
        "use super::c::C;",
    ] {
        assert!(!cycles_with(code).is_empty(), "{code}");
    }
}

#[test]
fn a_parents_own_items_comments_strings_and_unit_tests_make_no_cycle() {
    for code in [
        "use super::Parent;",
        "use super::*; fn f(b: Parent) {}",
        "/** See [`super::B`]. */ const TEXT: &str = \"super::B\";",
        "mod tests { use crate::outer::B; }",
        "use other_crate::b::B;",
    ] {
        assert_eq!(cycles_with(code), [""; 0], "{code}");
    }
}
