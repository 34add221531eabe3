//! Taking a password from another program, such as `pass`, `secret-tool` or `security`.
//!
//! No message quotes the command or its output, since either may hold the password.

use std::process::Stdio;

use tokio::io::{self, AsyncReadExt};
use tokio::process::Command;
use zeroize::Zeroizing;

use super::prompt;
use crate::error::{Error, Result};
use crate::identity::Password;

const MAX_LINE_BYTES: usize = 16 << 10;
/// Notes may follow the password. Past this much of them, the command's output is closed.
const MAX_REST_BYTES: u64 = 1 << 20;

/// Whether the command gave no password, which it may do later.
pub fn has_failed(error: &Error) -> bool {
    error.details().get("rule").is_some_and(|rule| rule == "command")
}

pub async fn run(command: &str) -> Result<Password> {
    let refuse =
        |cause: &str| Error::invalid("password", format!("the password command {cause}")).with("rule", "command");
    let broken = |cause: io::Error| refuse(&format!("could not be run: {cause}"));
    // The command may talk to a person, but it neither writes to a log nor takes a pipe's data.
    let terminal = |is_there| if is_there { Stdio::inherit() } else { Stdio::null() };
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", command]).env_remove("NOTIFY_SOCKET").stdout(Stdio::piped()).kill_on_drop(true);
    shell.stdin(terminal(prompt::is_possible())).stderr(terminal(prompt::can_reach_a_terminal()));
    let mut child = shell.spawn().map_err(broken)?;
    let mut output = child.stdout.take().ok_or_else(|| refuse("has no output"))?;

    let (mut bytes, mut filled) = (Zeroizing::new(vec![0; MAX_LINE_BYTES]), 0);
    let end = loop {
        if let Some(end) = memchr::memchr(b'\n', &bytes[..filled]) {
            break end + 1;
        }
        if filled == MAX_LINE_BYTES {
            return Err(refuse("printed a line of over 16 KiB, too long for a password; check the command"));
        }
        match output.read(&mut bytes[filled..]).await.map_err(broken)? {
            0 => break filled,
            read => filled += read,
        }
    };
    // An agent that the command starts may keep the output open for good.
    let rest = tokio::spawn(async move { io::copy(&mut output.take(MAX_REST_BYTES), &mut io::sink()).await });
    let status = child.wait().await.map_err(broken)?;
    rest.abort();
    match status.code() {
        Some(0) => {}
        Some(127) => return Err(refuse("was not found; check its spelling, or give its full path")),
        _ => return Err(refuse(&format!("failed ({status}); run it in a terminal to see why"))),
    }
    let password = Password::from_file(&bytes[..end]).map_err(|_| refuse("did not print UTF-8 text; check it"))?;
    if password.expose().is_empty() {
        return Err(refuse("printed no password; it has to print one on its first line"));
    }
    Ok(password)
}
