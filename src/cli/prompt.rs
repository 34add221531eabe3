//! Questions for a person at a terminal.

use std::fs::File;
use std::io::{self, IsTerminal, Write};

use rustix::termios::{LocalModes, OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

use crate::error::{Error, ErrorKind, Result};
use crate::identity::Password;

/// A job in the background has a terminal too, but reading from it would suspend the process.
pub fn is_possible() -> bool {
    let in_background = tcgetpgrp(io::stdin()).is_ok_and(|group| group != rustix::process::getpgrp());
    io::stdin().is_terminal() && io::stderr().is_terminal() && !in_background
}

pub fn cancelled() -> Error {
    ErrorKind::Validation.says("cancelled").with("cancelled", true)
}

pub fn is_cancelled(error: &Error) -> bool {
    error.details().contains_key("cancelled")
}

pub async fn line(question: &str) -> Result<String> {
    ask(question, || {
        let mut answer = String::new();
        match io::stdin().read_line(&mut answer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(answer.trim().to_owned()),
        }
    })
    .await
}

pub async fn hidden(question: &str) -> Result<Password> {
    let _quiet = EchoOff::new()?;
    ask(question, || {
        let terminal = if File::open("/dev/tty").is_ok() { "/dev/tty" } else { "/dev/stdin" };
        let config = rpassword::ConfigBuilder::new().input_file_path(terminal).output_discard().build();
        rpassword::read_password_with_config(config).map(Password::from)
    })
    .await
}

/// Reads on another thread, so that a signal can still end the command.
async fn ask<T: Send + 'static>(question: &str, read: fn() -> io::Result<T>) -> Result<T> {
    let _ = write!(io::stderr(), "{question} ");
    tokio::task::spawn_blocking(read).await.map_err(|_| cancelled())?.map_err(|cause| match cause.kind() {
        io::ErrorKind::Interrupted | io::ErrorKind::UnexpectedEof => cancelled(),
        _ => cancelled().within(format_args!("cannot read from the terminal ({cause})")),
    })
}

/// Hides typing from before the question shows, and restores the terminal even if it is never answered.
struct EchoOff(Termios);

impl EchoOff {
    fn new() -> io::Result<Self> {
        let before = tcgetattr(io::stdin())?;
        let mut quiet = before.clone();
        quiet.local_modes.remove(LocalModes::ECHO);
        tcsetattr(io::stdin(), OptionalActions::Now, &quiet)?;
        Ok(Self(before))
    }
}

impl Drop for EchoOff {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
        let _ = writeln!(io::stderr());
    }
}
