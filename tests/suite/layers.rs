//! The source's imports point only up the list of its folders, and form no circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const LAYERS: &str = "error tuned quadrature memory parallel simd linalg store tree kernel basis matrix \
                      bem operator solve owned capi";

/// The first names that follow `prefix` in the code of a file or folder, its tests aside.
fn names_after(path: &Path, prefix: &str) -> BTreeSet<String> {
    if path.is_dir() {
        let files = path.read_dir().unwrap().map(|entry| entry.unwrap().path());
        return files.flat_map(|file| names_after(&file, prefix)).collect();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let code = text.split("mod tests {").next().unwrap().lines();
    code.filter(|line| !line.trim_start().starts_with("//") && !path.ends_with("tests.rs"))
        .flat_map(|line| line.split(prefix).skip(1))
        .map(|rest| rest.chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect())
        .collect()
}

fn modules(folder: &Path) -> impl Iterator<Item = (String, std::path::PathBuf)> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.file_stem().unwrap().to_str().unwrap().to_owned(), path))
}

#[test]
fn imports_point_up() {
    let rank = |name: &str| LAYERS.split(' ').position(|layer| layer == name);
    for (name, path) in modules(Path::new("src")).filter(|m| m.0 != "lib" && m.0 != "bin") {
        assert!(rank(&name).is_some(), "{name} has no place among the layers");
        for used in names_after(&path, "crate::") {
            assert!(rank(&used) <= rank(&name), "{name} imports {used}");
        }
    }
}

/// Takes away the modules that import none of the others, until none is left.
fn assert_no_circle(folder: &Path, module_path: &str) {
    let mut imports = BTreeMap::new();
    for (name, path) in modules(folder) {
        let mut used = names_after(&path, &format!("{module_path}::"));
        match path.is_dir() {
            true => assert_no_circle(&path, &format!("{module_path}::{name}")),
            false => used.extend(names_after(&path, "super::")),
        }
        used.remove(&name);
        imports.insert(name, used);
    }
    while !imports.is_empty() {
        let left: BTreeSet<String> = imports.keys().cloned().collect();
        imports.retain(|_, used| !used.is_disjoint(&left));
        assert!(imports.len() < left.len(), "a circle in {folder:?}, among {left:?}");
    }
}

#[test]
fn imports_form_no_circle() {
    assert_no_circle(Path::new("src"), "crate");
}
