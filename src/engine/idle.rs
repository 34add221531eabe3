//! Keeping idle cells beside their row, so that the row follows the size of its record.
