//! Members who lose touch with a shared collection, and come back.
