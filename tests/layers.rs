//! Imports run one way: each module may use only those before it.

use std::fs;
use std::path::{Path, PathBuf};

/// Folders, each with its modules in order.
const LAYERS: [(&str, &str); 3] = [
    (
        "node/src",
        "counters routing dns trace alarms congestion lane listeners health auth provisioning reports admin daemon",
    ),
    ("cluster/replication/src", "format consensus state storage peers replica backup fuzz"),
    (
        "cluster/replication/src/replica",
        "host copy timers engine lock_queue context roster whereabouts elections clocks firing writes transfers audit members upgrade sites voters leading joining moves supervisor upkeep raft_calls calls",
    ),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        // The console's linters are installed there.
        _ if path.ends_with("node_modules") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|it| *it == "rs").map(|_| path.into())),
    }
}

/// The names that `code` takes from the folder's root, which `roots` are ways to write.
fn imported(code: &str, roots: &[String]) -> Vec<String> {
    let name = |path: &str| {
        path.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect()
    };
    let mut names = Vec::new();
    for rest in roots.iter().flat_map(|root| code.split(root.as_str()).skip(1)) {
        match rest.strip_prefix('{') {
            Some(list) => names.extend(list.split('}').next().unwrap().split(',').map(name)),
            None => names.push(name(rest)),
        }
    }
    names.retain(|name: &String| !name.is_empty());
    names
}

#[test]
fn each_module_imports_only_those_before_it() {
    for (folder, order) in LAYERS {
        let (root, order) =
            (Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), Vec::from_iter(order.split(' ')));
        let own_path = folder.split_once("src").unwrap().1.replace('/', "::");
        for file in sources(&root) {
            let inner = file.strip_prefix(&root).unwrap().with_extension("");
            let module = inner.iter().next().unwrap().to_str().unwrap();
            if ["lib", "mod"].contains(&module) {
                continue;
            }
            let place = order.iter().position(|name| *name == module);
            let allowed = &order[..=place.unwrap_or_else(|| panic!("give {module} its place"))];
            let depth = inner.iter().filter(|part| *part != "mod").count();
            let roots = [format!("crate{own_path}::"), "super::".repeat(depth)];
            let code = fs::read_to_string(&file).unwrap();
            for name in imported(code.split("\nmod tests {").next().unwrap(), &roots) {
                assert!(allowed.contains(&name.as_str()), "{} imports {name}", file.display());
            }
        }
    }
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let code = "use crate::a::X; use crate::{b, c::Y}; fn f() { super::super::d::g() }";
    assert_eq!(imported(code, &["crate::".into(), "super::super::".into()]), ["a", "b", "c", "d"]);
}
