//! Hearth as its users meet it: the real binary, over real sockets. One module for each topic.

mod support;
