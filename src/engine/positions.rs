//! How far each relay has been read.
