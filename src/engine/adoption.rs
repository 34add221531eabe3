//! The owner repeats a member's changes, so that they stand once the member may no longer write.
