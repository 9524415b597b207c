"""The code under test: a gate controller for a rmxx1 reader."""

from functools import reduce
from operator import xor

import serial

GET_SNR = 0x47
SET_OUTPUT = 0x4F


def ask(port: serial.Serial, *body: int) -> bytes:
    """Sends a command, and returns the reply's status and data."""
    request = bytes([len(body) + 1, *body])
    port.write(request + bytes([reduce(xor, request)]))
    length = port.read(1)
    if not length:
        raise TimeoutError("the reader does not answer")
    return port.read(length[0])[:-1]


def admit(path: str, allowed: set[int]) -> int:
    """Waits for a badge, opens the gate if it is allowed, and returns its number."""
    with serial.Serial(path, 9600, timeout=5) as port:
        while (reply := ask(port, GET_SNR))[0] != 0:
            pass
        badge = int.from_bytes(reply[1:5], "little")
        if badge in allowed:
            ask(port, SET_OUTPUT, 1)
        return badge
