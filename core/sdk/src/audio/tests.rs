//! The voice thread, in real time.
