//! Loading a file into a collection. All of it is checked before any of it is written.
//!
//! A format's reader hands each record, as JSON text, to [`Batches`], which does the rest.

mod batches;
mod json;
mod scanner;
mod spool;
mod text;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use serde::Serialize;
use serde::de::IgnoredAny;
use serde_json::json;

use self::batches::{Batches, Checked};
use self::spool::Spool;
pub use self::text::Text;
use super::context::Context;
use super::input;
use super::output::{counted, note, progress};
use crate::client::{Client, RawValue, Reply};
use crate::error::{Error, Result};

const BATCHES_IN_FLIGHT: usize = 3;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// One array of records
    Json,
    /// One record on each line
    #[value(alias = "ndjson")]
    Jsonl,
}

impl Format {
    pub fn choose(named: Option<Self>, file: &Path) -> Result<Self> {
        let extension = file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match (named, extension.as_str()) {
            (Some(format), _) => Ok(format),
            (None, "jsonl" | "ndjson") => Ok(Self::Jsonl),
            (None, "csv" | "tsv" | "xlsx" | "xls" | "ods") => {
                Err(Error::invalid("format", format!(".{extension} files are not supported; use .json or .jsonl")))
            }
            (None, _) => Ok(Self::Json),
        }
    }
}

/// Load a JSON array or JSON Lines into a collection
#[derive(Args)]
#[command(after_help = "A record replaces any that has its id; one with no id gets a new one.
If any record is bad, nothing is written.

Examples:
  hearth import todos todos.jsonl
  hearth import places iso3166-2.json --id code
  hearth import orders reply.json --from data")]
pub struct Import {
    collection: String,
    /// The file to read; - is standard input
    file: PathBuf,
    /// Take each record's id from this field
    #[arg(long, value_name = "FIELD")]
    id: Option<String>,
    /// The file is one object, and the records are in this member of it
    #[arg(long, value_name = "MEMBER")]
    from: Option<String>,
    /// Of records with the same id keep the last, instead of refusing the file
    #[arg(long)]
    keep_last: bool,
    /// [default: by the file's extension and content]
    #[arg(long)]
    format: Option<Format>,
    /// The text's encoding, such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("try utf-8, utf-16le, windows-1252 or shift_jis")
}

impl Import {
    pub async fn run(self, cx: &Context) -> Result<()> {
        let client = cx.connect().await?;
        // A locked daemon or a bad name should not come to light only after a long file was read.
        client.call::<IgnoredAny>("count", json!({"collection": self.collection})).await?;
        let Checked { spool, tally } = self.check()?;
        self.write(&client, spool, tally.records).await?;
        if tally.numbered > 0 {
            note(format_args!("Ids are text, so {} became text.", counted(tally.numbered, "numeric id")));
        }
        if tally.unnamed > 0 {
            let records = counted(tally.unnamed, "record");
            note(format_args!("{records} got a new id. Importing again would add copies; --id FIELD avoids that."));
        }
        if tally.repeated > 0 {
            note(format_args!("{} gave way to a later one with the same id.", counted(tally.repeated, "record")));
        }
        let imported = tally.records - tally.repeated;
        let message = format!("Imported {} into `{}`.", counted(imported, "record"), self.collection);
        cx.out.done(&json!({"imported": imported}), message)
    }

    fn check(&self) -> Result<Checked> {
        let format = Format::choose(self.format, &self.file)?;
        let length = self.file.metadata().ok().filter(|found| found.is_file()).map(|found| found.len());
        let bar = progress("Checking", length);
        let bytes = bar.wrap_read(input::open(&self.file)?);
        let text = Text::new(bytes, self.encoding).map_err(|cause| input::unread(&self.file, &cause))?;
        let mut batches = Batches::new(self.id.as_deref(), self.keep_last);
        let layout =
            json::Layout { lines: format == Format::Jsonl, from: self.from.as_deref(), id: self.id.as_deref() };
        json::read(text, layout, &mut |record| batches.push(record))
            .and_then(|()| batches.finish())
            .map_err(|error| error.within(format_args!("nothing was imported from {}", input::name(&self.file))))
    }

    async fn write(&self, client: &Client, mut spool: Spool, total: u64) -> Result<()> {
        #[derive(Serialize)]
        struct Params<'a> {
            collection: &'a str,
            records: &'a RawValue,
        }
        let bar = progress("Importing", Some(total));
        let mut sent: VecDeque<(u64, Reply<IgnoredAny>)> = VecDeque::new();
        let mut written = 0;
        let outcome: Result<()> = async {
            loop {
                while sent.len() < BATCHES_IN_FLIGHT
                    && let Some((count, records)) = spool.take()?
                {
                    let params = Params { collection: &self.collection, records: &records };
                    sent.push_back((count, client.send("record.bulkPut", params).await?));
                }
                let Some((count, reply)) = sent.pop_front() else { return Ok(()) };
                reply.await?;
                written += count;
                bar.set_position(written);
            }
        }
        .await;
        outcome.map_err(|error| {
            let place = format!("the import stopped with at least the first {written} of {total} records written");
            error.within(place).with("imported", written)
        })
    }
}
