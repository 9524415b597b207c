//! Turns any capture or live source into one stream of frames.
