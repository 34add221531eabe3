//! Where in the log the changes to a record lie, and how late they are.
