//! Holds the source to the design in `docs/architecture.md`, by reading the paths that each file names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Each may use only those before it.
const FOLDERS: [&str; 9] = ["math", "geometry", "config", "sim", "plugin", "surface", "render", "io", "inspector"];

type Module = Vec<String>;

fn source_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each module of the library with its code, less its comments and its tests.
fn modules() -> BTreeMap<Module, String> {
    let (mut found, mut open) = (BTreeMap::new(), FOLDERS.map(|folder| source_root().join(folder)).to_vec());
    while let Some(path) = open.pop() {
        if path.is_dir() {
            open.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") && !path.ends_with("tests.rs") {
            let relative = path.strip_prefix(source_root()).unwrap().with_extension("");
            let names = relative.iter().map(|name| name.to_string_lossy().into_owned()).filter(|name| name != "mod");
            let text = std::fs::read_to_string(&path).unwrap();
            let code =
                text.lines().take_while(|line| *line != "mod tests {").filter_map(|line| line.split("//").next());
            found.insert(names.collect(), code.collect::<Vec<_>>().join("\n"));
        }
    }
    found
}

/// Every path in some code that starts with `first`. A list in braces gives one for each of its entries.
fn paths(code: &str, first: &str) -> Vec<Module> {
    let is_name = |letter: char| letter.is_alphanumeric() || "_:*".contains(letter);
    let split = |path: &str| path.split("::").map(|name| name.trim().to_owned()).collect::<Module>();
    let mut found = Vec::new();
    for (start, _) in code.match_indices(&format!("{first}::")).filter(|(start, _)| !code[..*start].ends_with(is_name))
    {
        let (path, rest) = code[start..].split_at(code[start..].find(|it| !is_name(it)).unwrap_or(code.len() - start));
        match rest.strip_prefix('{').and_then(|list| list.split('}').next()) {
            Some(list) => {
                let entries = list.split(',').filter(|entry| !entry.trim().is_empty());
                found.extend(entries.map(|entry| split(&format!("{path}{entry}"))));
            }
            None => found.push(split(path)),
        }
    }
    found
}

/// Each module with each other one that it names.
fn imports() -> BTreeSet<(Module, Module)> {
    let modules = modules();
    let mut imports = BTreeSet::new();
    for (module, code) in &modules {
        for path in paths(code, "crate").into_iter().chain(paths(code, "super")) {
            let ups = path.iter().take_while(|name| *name == "super").count();
            let base = if ups == 0 { &[] } else { &module[..module.len() - ups] };
            let mut target = [base, &path[ups.max(1)..]].concat();
            while !target.is_empty() && !modules.contains_key(&target) {
                target.pop();
            }
            assert!(!target.is_empty(), "{module:?} names {path:?} by way of the crate's root, which hides its folder");
            imports.insert((module.clone(), target));
        }
    }
    assert!(imports.len() > 1000, "the paths were not understood");
    imports
}

#[test]
fn each_folder_uses_only_those_before_it() {
    for entry in source_root().read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(
            FOLDERS.contains(&&*name) || ["bin", "lib.rs", "plugins.rs"].contains(&&*name),
            "{name} has no place in the order"
        );
    }
    let rank = |module: &Module| FOLDERS.iter().position(|folder| *folder == module[0]);
    let upward: Vec<_> = imports().into_iter().filter(|(from, to)| rank(from) < rank(to)).collect();
    assert!(upward.is_empty(), "{upward:?}");
}

/// A module counts together with all that is below it. It may use its parent, which holds what its children share.
#[test]
fn no_modules_of_one_folder_import_each_other_in_a_circle() {
    let siblings = |(from, to): (Module, Module)| {
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        Some((from.get(..=shared)?.join("/"), to.get(..=shared)?.join("/")))
    };
    let mut edges: BTreeSet<_> = imports().into_iter().filter_map(siblings).collect();
    // An import lies on no circle if its target imports nothing, or if nothing imports its source.
    loop {
        let (sources, targets): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
        let count = edges.len();
        edges.retain(|(from, to)| sources.contains(to) && targets.contains(from));
        if edges.len() == count {
            break;
        }
    }
    assert!(edges.is_empty(), "{edges:#?}");
}

#[test]
fn the_simulation_knows_nothing_of_the_ecs_but_entities() {
    let allowed = ["bevy::math::", "bevy::platform::", "bevy::ecs::entity::Entity", "bevy::mesh::Mesh"];
    let from_prelude = ["Deref", "DerefMut", "Entity", "default"].map(|name| format!("bevy::prelude::{name}"));
    for (module, code) in modules().iter().filter(|(module, _)| ["math", "sim"].contains(&&*module[0])) {
        for path in paths(code, "bevy").iter().map(|path| path.join("::")) {
            let is_allowed = allowed.iter().any(|start| path.starts_with(start)) || from_prelude.contains(&path);
            assert!(is_allowed, "{} uses {path}", module.join("/"));
        }
    }
}
