//! Which links hold this device's events.
