//! Every part of a request has a limit, and what is within the limits is kept.
