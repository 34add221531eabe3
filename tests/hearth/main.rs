//! Hearth as its users meet it: the real binary, over real sockets. One module for each topic.

mod cli;
mod cli_collections;
mod cli_sharing;
mod cli_terminal;
mod demo;
mod faulty_relays;
mod history;
mod identity;
mod import;
mod inbox;
mod links;
mod live;
mod mistakes;
mod moving;
mod proto;
mod queries;
mod relay;
mod schemas;
mod socket;
mod storage;
mod story;
mod support;
mod sync;
mod writes;
