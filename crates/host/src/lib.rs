//! Dissectors and emitters for the serial protocols of RFID readers.
