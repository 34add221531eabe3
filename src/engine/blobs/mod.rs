//! Files: writing and reading their content, and keeping it for as long as a record names it.

pub mod files;
pub mod leaving;
pub mod retention;
