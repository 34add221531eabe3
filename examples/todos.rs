//! A to-do list that syncs. Start `hearth daemon`, and then:
//!
//! ```text
//! cargo run --example todos -- add "Buy tea"
//! cargo run --example todos -- done "Buy tea"
//! cargo run --example todos -- list
//! cargo run --example todos -- watch
//! ```

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use hearthd::client::{Edit, Hearth};
use serde::{Deserialize, Serialize};
use serde_json::json;

#[derive(Serialize, Deserialize)]
struct Todo {
    title: String,
    done: bool,
}

#[tokio::main]
async fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    let outcome = async { run(&Hearth::connect().await?, &args, &mut io::stdout()).await };
    outcome.await.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

pub async fn run(hearth: &Hearth, args: &[&str], out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let todos = hearth.collection::<Todo>("todos");
    let fields = json!({"title": {"type": "string", "required": true}, "done": {"type": "boolean", "default": false}});
    todos.define(json!({"fields": fields})).await?;
    let list = todos.query().sort("done").sort("title");

    match *args {
        ["add", title] => {
            todos.add(&Todo { title: title.to_owned(), done: false }).await?;
        }
        ["done", title] => {
            if todos.update_where(json!({"title": title}), Edit::new().set("done", true)).await? == 0 {
                return Err("no to-do has that title".into());
            }
        }
        ["list"] => show(&list.all().await?, out)?,
        ["watch"] => {
            let mut lists = list.watch().await?;
            while let Some(list) = lists.next().await {
                show(&list?, out)?;
                writeln!(out)?;
            }
        }
        _ => return Err("usage: todos add TITLE | done TITLE | list | watch".into()),
    }
    Ok(())
}

fn show(todos: &[Todo], out: &mut impl Write) -> io::Result<()> {
    // Titles may come from other people, so they are quoted and escaped.
    todos.iter().try_for_each(|todo| writeln!(out, "[{}] {:?}", if todo.done { 'x' } else { ' ' }, todo.title))
}
