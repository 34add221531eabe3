//! Hearth as its users meet it: the real binary, over real sockets. One module for each topic.

mod faulty_relays;
mod identity;
mod relay;
mod socket;
mod storage;
mod story;
mod cli;
mod cli_terminal;
mod demo;
mod import;
mod support;
mod sync;
