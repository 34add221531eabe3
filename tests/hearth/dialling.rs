//! Opening connections: what front ends, routes and certificates do to it.
