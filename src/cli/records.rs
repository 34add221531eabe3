//! The commands on a collection's records.

use std::collections::BTreeSet;

use clap::{ArgGroup, Subcommand};
use serde_json::{Value, json};

use super::context::Context;
use super::input;
use super::output::{cell, counted, escape, note, plain, pretty, table};
use super::pages::{Pages, Range};
use crate::error::{ErrorKind, Result};

const COLUMNS: usize = 16;

#[derive(Subcommand)]
pub enum Command {
    #[command(subcommand)]
    Record(Record),
    /// Show a collection's records, in the order of their ids
    #[command(after_help = "Examples:\n  hearth query todos --limit 20\n  hearth query todos --json")]
    Query {
        collection: String,
        #[command(flatten)]
        range: Range,
    },
    /// Print how many records a collection has
    Count { collection: String },
}

/// Read and write single records
#[derive(Subcommand)]
#[command(after_help = r#"Examples:
  hearth record add todos '{"title": "Buy tea", "done": false}'
  hearth record put todos '{"id": "tea", "title": "Buy tea", "due": "Friday"}'
  hearth record update todos tea --set '{"done": true}' --unset due
  hearth record get todos tea"#)]
pub enum Record {
    /// Add a new record, and print its id
    Add {
        collection: String,
        /// A JSON object; - is standard input
        record: String,
    },
    /// Write a record, replacing any that has its id
    Put {
        collection: String,
        /// A JSON object; - is standard input
        record: String,
    },
    /// Write several records at once, and print their ids
    BulkPut {
        collection: String,
        /// A JSON array of objects; - is standard input
        records: String,
    },
    /// Print a record
    Get { collection: String, id: String },
    /// Change some fields of a record, and leave the others
    #[command(group = ArgGroup::new("change").required(true).multiple(true))]
    Update {
        collection: String,
        id: String,
        /// A JSON object of fields to write; - is standard input
        #[arg(long, value_name = "JSON", group = "change")]
        set: Option<String>,
        /// A field to remove; may be repeated
        #[arg(long, value_name = "FIELD", group = "change")]
        unset: Vec<String>,
    },
    /// Delete a record
    #[command(alias = "del")]
    Delete { collection: String, id: String },
}

impl Command {
    pub async fn run(self, cx: &Context) -> Result<()> {
        match self {
            Self::Record(command) => command.run(cx).await,
            Self::Query { collection, range } => {
                let pages = Pages::new(cx.connect().await?, "query", json!({"collection": collection}), range);
                pages.show(cx, "records", describe).await
            }
            Self::Count { collection } => {
                cx.show("count", json!({"collection": collection}), |result| plain(&result["count"])).await
            }
        }
    }
}

impl Record {
    async fn run(self, cx: &Context) -> Result<()> {
        let write = async |method, collection: String, record| {
            let params = json!({"collection": collection, "record": input::json("record", record)?});
            cx.show(method, params, |result| plain(&result["id"])).await
        };
        match self {
            Self::Add { collection, record } => write("record.add", collection, record).await,
            Self::Put { collection, record } => write("record.put", collection, record).await,
            Self::BulkPut { collection, records } => {
                let params = json!({"collection": collection, "records": input::json("records", records)?});
                cx.show("record.bulkPut", params, |result| {
                    result["ids"].as_array().into_iter().flatten().map(plain).collect::<Vec<_>>().join("\n")
                })
                .await
            }
            Self::Get { collection, id } => {
                let result: Value = cx.call("record.get", json!({"collection": collection, "id": id})).await?;
                if result["record"].is_null() && !cx.out.json {
                    return Err(ErrorKind::NotFound.says(format!("the record `{id}` was not found in `{collection}`")));
                }
                cx.out.result(&result, |result| pretty(&result["record"]))
            }
            Self::Update { collection, id, set, unset } => {
                let mut params = json!({"collection": collection, "id": id, "unset": unset});
                if let Some(set) = set {
                    params["set"] = input::json("set", set)?;
                }
                cx.show("record.update", params, |result| pretty(&result["record"])).await
            }
            Self::Delete { collection, id } => {
                let result: Value = cx.call("record.delete", json!({"collection": collection, "id": id})).await?;
                cx.out.done(&result, if result["deleted"] == true { "Deleted." } else { "There was no such record." })
            }
        }
    }
}

fn describe(records: &[Value]) -> String {
    let names = records.iter().filter_map(Value::as_object).flat_map(|record| record.keys());
    let fields: BTreeSet<_> = names.filter(|name| *name != "id").collect();
    if fields.len() > COLUMNS {
        note(format_args!(
            "The table leaves out {}; --json has all.",
            counted((fields.len() - COLUMNS) as u64, "field")
        ));
    }
    let shown = || fields.iter().take(COLUMNS);
    let header = ["id".to_owned()].into_iter().chain(shown().map(|name| escape(name))).collect();
    let rows = records.iter().map(|record| {
        let cells = shown().map(|name| record.get(name).map(cell).unwrap_or_default());
        [plain(&record["id"])].into_iter().chain(cells).collect()
    });
    table([header].into_iter().chain(rows))
}
