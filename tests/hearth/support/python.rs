//! The Python packages that the tests take a foreign relay and real data from.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::run;

/// The interpreter of the environment in `HEARTH_VENV`, or of the one that `scripts/venv` makes.
pub fn python() -> Command {
    static VENV: LazyLock<PathBuf> = LazyLock::new(|| std::env::var_os("HEARTH_VENV").map_or_else(make, PathBuf::from));
    let mut command = Command::new(VENV.join("bin/python"));
    command.stdin(Stdio::null());
    command
}

/// A download may take any time, so this waits with no limit.
fn make() -> PathBuf {
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/venv")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// `iso3166-2.json`, as `pycountry` ships it.
pub fn subdivisions_file() -> String {
    let output = run(python().args(["-c", "import pycountry; print(pycountry.DATABASE_DIR)"]));
    format!("{}/iso3166-2.json", output.ok().trim_end())
}
