//! The command layer against a model, under crashes.
