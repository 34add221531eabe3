//! Keeping a member in touch with a collection that moves, and their writes with them when their key changes.
