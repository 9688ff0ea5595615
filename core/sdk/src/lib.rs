//! Dual-mode push-to-talk terminals under YJ/T 43.2-2026.

mod audio;
mod clock;
