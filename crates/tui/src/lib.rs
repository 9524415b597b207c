//! The terminal monitor of tagwire.
