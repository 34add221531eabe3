//! The parts of groups that a checkpoint overtook before they were all sent.
