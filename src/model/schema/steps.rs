//! What it takes to get from one schema to another. No step touches a record.

use serde::Serialize;

use super::Schema;

#[derive(Serialize)]
pub struct Step {
    action: &'static str,
    name: String,
}

pub fn steps(from: &Schema, to: &Schema) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut push = |action, name: &str| steps.push(Step { action, name: name.to_owned() });
    for (name, field) in &to.fields {
        match from.fields.get(name) {
            None => push("addField", name),
            Some(before) if before != field => push("changeField", name),
            Some(_) => {}
        }
    }
    from.fields.keys().filter(|name| !to.fields.contains_key(*name)).for_each(|name| push("removeField", name));
    let (before, after) = (from.indexes(), to.indexes());
    after.iter().filter(|paths| !before.contains(paths)).for_each(|paths| push("buildIndex", &paths.join(",")));
    before.iter().filter(|paths| !after.contains(paths)).for_each(|paths| push("dropIndex", &paths.join(",")));
    for (action, paths) in [("buildSearch", &to.search), ("dropSearch", &from.search)] {
        if from.search != to.search && !paths.is_empty() {
            push(action, &paths.join(","));
        }
    }
    let options = [
        ("unique", from.unique != to.unique),
        ("relations", from.relations != to.relations),
        ("appendOnly", from.append_only != to.append_only),
        ("strict", from.strict != to.strict),
    ];
    options.iter().filter(|(_, changed)| *changed).for_each(|(name, _)| push("setOption", name));
    steps
}
