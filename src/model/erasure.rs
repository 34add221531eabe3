//! Erasing the elements that were taken out of a set. A digest stands in for each, so none comes back.
