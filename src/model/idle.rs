//! The cells of a record that have no bearing on how it reads, until a late change meets them.
