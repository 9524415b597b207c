//! The recordings in `captures/`.
