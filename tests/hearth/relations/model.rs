//! Relations over plain maps, in the slowest and most evident way.

use std::collections::BTreeMap;

use serde_json::{Value, json};

/// Each live record under its collection and id, with whether it is archived.
#[derive(Default)]
pub struct Model {
    pub relations: Value,
    pub records: BTreeMap<(String, String), (Value, bool)>,
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> Vec<&Value> {
    value.as_array().map_or(vec![value], |items| items.iter().collect())
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

impl Model {
    fn all(&self, collection: &str) -> Vec<&Value> {
        self.records.iter().filter(|((of, _), _)| of == collection).map(|(_, (record, _))| record).collect()
    }

    fn get(&self, collection: &str, id: &Value) -> Option<&Value> {
        self.all(collection).into_iter().find(|record| record["id"] == *id)
    }

    fn is_archived(&self, collection: &str, record: &Value) -> bool {
        self.records[&(collection.to_owned(), text(&record["id"]).to_owned())].1
    }

    fn parent(&self, collection: &str, field: &str, record: &Value) -> Option<&Value> {
        let named = |record: &Value| self.get(collection, &record[field]);
        let above: Vec<_> = std::iter::successors(named(record), |at| named(at)).take(self.records.len()).collect();
        let is_least_of_a_cycle =
            above.iter().map(|at| text(&at["id"])).min() == Some(text(&record["id"])) && above.contains(&record);
        named(record).filter(|_| !is_least_of_a_cycle)
    }

    fn children(&self, collection: &str, field: &str, record: &Value) -> Vec<&Value> {
        let all = self.all(collection).into_iter();
        all.filter(|other| self.parent(collection, field, other) == Some(record)).collect()
    }

    /// The collection that a relation leads to, and its records in the relation's order.
    fn follow<'a>(&'a self, source: &'a str, name: &str, record: &Value) -> (&'a str, Vec<Value>) {
        let (relation, record) = (&self.relations[source][name], self.get(source, &record["id"]).unwrap());
        let (target, field) = (relation["collection"].as_str().unwrap_or(source), text(&relation["field"]));
        let all = self.all(target).into_iter();
        let mut found: Vec<&Value> = Vec::new();
        match text(&relation["type"]) {
            "one" => found.extend(self.get(target, &record[field])),
            "many" => {
                for other in list(&record[field]).into_iter().filter_map(|id| self.get(target, id)) {
                    found.extend(Some(other).filter(|other| !found.contains(other)));
                }
            }
            "inverse" => found.extend(all.filter(|other| list(&other[field]).contains(&&record["id"]))),
            "parent" => found.extend(self.parent(source, field, record)),
            "children" => found = self.children(source, field, record),
            "ancestors" => {
                found.extend(std::iter::successors(self.parent(source, field, record), |at| {
                    self.parent(source, field, at)
                }));
            }
            "descendants" => {
                found = self.children(source, field, record);
                let mut next = 0;
                while let Some(at) = found.get(next) {
                    found.extend(self.children(source, field, at));
                    next += 1;
                }
            }
            _ => {
                let [joins, from, to] = ["through", "from", "to"].map(|part| text(&relation[part]));
                let joined = all.filter_map(|other| {
                    let joins_them = |join: &&Value| join[from] == record["id"] && join[to] == other["id"];
                    let mut pairs = self.all(joins).into_iter().filter(joins_them);
                    let mut other = other.clone();
                    other["_through"] = pairs.find(|join| !self.is_archived(joins, join))?.clone();
                    Some(other)
                });
                return (target, joined.collect());
            }
        }
        (target, found.into_iter().cloned().collect())
    }

    fn matches(&self, collection: &str, record: &Value, clause: &Value) -> bool {
        members(clause).all(|(name, operand)| match name.as_str() {
            "$not" => !self.matches(collection, record, operand),
            "$or" => list(operand).iter().any(|clause| self.matches(collection, record, clause)),
            "$related" => members(operand).all(|(name, clause)| {
                let (target, found) = self.follow(collection, name, record);
                found.iter().any(|other| !self.is_archived(target, other) && self.matches(target, other, clause))
            }),
            _ => record[name] == *operand,
        })
    }

    fn shape(&self, collection: &str, mut records: Vec<Value>, query: &Value) -> Vec<Value> {
        records.retain(|record| query["archived"] == "include" || !self.is_archived(collection, record));
        records.retain(|record| self.matches(collection, record, &query["where"]));
        if !query["sort"].is_null() {
            records.sort_by_key(|record| (std::cmp::Reverse(record["n"].as_u64()), text(&record["id"]).to_owned()));
        }
        records.truncate(query["limit"].as_u64().map_or(usize::MAX, |limit| limit as usize));
        for record in &mut records {
            for (name, inner) in members(&query["include"]) {
                let (target, found) = self.follow(collection, name, record);
                let mut found = self.shape(target, found, inner);
                let single = ["one", "parent"].contains(&text(&self.relations[collection][name]["type"]));
                record[name] = if single { json!(found.pop()) } else { json!(found) };
            }
        }
        records
    }

    /// The only sort is by `-n`.
    pub fn query(&self, query: &Value) -> Value {
        let collection = text(&query["collection"]);
        self.shape(collection, self.all(collection).into_iter().cloned().collect(), query).into()
    }
}
