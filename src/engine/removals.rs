//! Spelling out an erased removal again, for a device that cannot match a digest to its element.
