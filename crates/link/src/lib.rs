//! Serial ports, ptys and TCP as taps and proxies.
