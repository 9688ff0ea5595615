//! Internal to `epoc`: whole-system tests.
