//! `tagwire simulate`, with a host on a pty.
