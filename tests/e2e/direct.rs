//! `tagwire send` and `tagwire probe`, against `simulate`.
