//! Terminals against the simulator, in virtual time.

mod dual_mode;
