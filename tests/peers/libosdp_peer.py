"""libosdp's controller installs a new reader, which then reports a card and a PIN.

Usage: libosdp_peer.py HOST_PORT READER_PORT KEY
"""

import sys

import osdp
from osdp import events

ADDRESS = 7
BAUD = 115200
TIMEOUT = 30


def main(host_port: str, reader_port: str, key: str) -> None:
    reader_info = osdp.PDInfo(
        address=ADDRESS,
        channel=osdp.SerialChannel(reader_port, BAUD),
        flags=[osdp.LibFlag.InstallMode],
    )
    panel_info = osdp.PDInfo(
        address=ADDRESS,
        channel=osdp.SerialChannel(host_port, BAUD),
        scbk=bytes.fromhex(key),
    )
    quiet = osdp.LogLevel.Error
    reader = osdp.PeripheralDevice(reader_info, osdp.PDCapabilities(), quiet)
    panel = osdp.ControlPanel([panel_info], quiet)
    reader.start()
    panel.start()
    try:
        assert panel.online_wait(ADDRESS, TIMEOUT), "the reader is not on line"
        assert panel.sc_wait(ADDRESS, TIMEOUT), "there is no secure session"
        # Facility 42, card 4711.
        bits = bytes.fromhex("150933C0")
        card = events.CardRead(format=osdp.CardFormat.Wiegand, data=bits, bits=26)
        for event in card, events.KeyPress(data=b"271828"):
            assert reader.submit_event(event)
            while not isinstance(got := panel.get_event(ADDRESS, TIMEOUT), type(event)):
                assert got is not None, f"the controller got no {type(event).__name__}"
    finally:
        panel.teardown()
        reader.teardown()


if __name__ == "__main__":
    main(*sys.argv[1:])
