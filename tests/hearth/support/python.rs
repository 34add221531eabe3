//! The Python packages that the tests take a foreign relay and real data from.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use super::run;

/// The interpreter of the environment that `scripts/test` makes, or of the one in `HEARTH_VENV`.
pub fn python() -> Command {
    let usual = || concat!(env!("CARGO_MANIFEST_DIR"), "/target/venv").into();
    let venv = std::env::var_os("HEARTH_VENV").map_or_else(usual, PathBuf::from);
    let interpreter = venv.join("bin/python");
    assert!(interpreter.exists(), "{} is missing; run the tests with scripts/test, which makes it", venv.display());
    let mut command = Command::new(interpreter);
    command.stdin(Stdio::null());
    command
}

/// `iso3166-2.json`, as `pycountry` ships it.
pub fn subdivisions_file() -> String {
    let output = run(python().args(["-c", "import pycountry; print(pycountry.DATABASE_DIR)"]));
    assert!(output.status.success(), "pycountry is missing; run the tests with scripts/test, which installs it");
    format!("{}/iso3166-2.json", output.stdout.trim_end())
}
