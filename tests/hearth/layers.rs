//! The source's folders import in one direction only.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

fn sources(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else { return vec![path.with_extension("rs")] };
    entries.flat_map(|entry| sources(&entry.unwrap().path())).collect()
}

/// The first name of each path that follows `prefix`, also inside braces.
fn names_after(prefix: &str, text: &str) -> Vec<String> {
    let paths = Regex::new(&format!(r"\b{prefix}::(\w+|\{{[^;]*)")).unwrap();
    let firsts = Regex::new(r"(?:^|[{,])\s*(\w+)").unwrap();
    let names = |path: &str| Vec::from_iter(firsts.captures_iter(path).map(|name| name[1].to_owned()));
    paths.captures_iter(text).flat_map(|path| names(&path[1])).collect()
}

/// The imports that point the wrong way among the modules of `folder`, whose `root` file lists them in order.
/// `path` names the folder in the crate. Unit tests may use anything, as the tests in this folder do.
fn upward_imports(folder: &str, root: &str, path: &str) -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let listing = fs::read_to_string(folder.join(root)).unwrap();
    let declarations = Regex::new(r"(?m)^(?:pub )?mod (\w+);").unwrap();
    let order = Vec::from_iter(declarations.captures_iter(&listing).map(|found| found[1].to_owned()));
    assert!(order.len() > 10, "{order:?}");
    let mut wrong = Vec::new();
    for (at, module) in order.iter().enumerate() {
        for file in sources(&folder.join(module)).into_iter().filter(|file| !file.ends_with("tests.rs")) {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let depth = file.strip_prefix(&folder).unwrap().iter().count() - usize::from(file.ends_with("mod.rs"));
            let relative = names_after(&vec!["super"; depth].join("::"), code);
            for name in names_after(path, code).into_iter().chain(relative) {
                // What the root exports again could come from any module.
                let is_via_root = listing.contains("pub use") && !order.contains(&name);
                if order[at + 1..].contains(&name) || (is_via_root && code.contains(&format!("{path}::{name}"))) {
                    wrong.push(format!("{} imports {name}", file.display()));
                }
            }
        }
    }
    wrong
}

#[test]
fn each_folder_of_the_crate_imports_only_those_before_it() {
    assert_eq!(upward_imports("src", "lib.rs", "crate"), [""; 0]);
}

#[test]
fn each_room_of_the_engine_imports_only_those_before_it() {
    assert_eq!(upward_imports("src/engine", "mod.rs", "crate::engine"), [""; 0]);
}
