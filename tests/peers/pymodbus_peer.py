"""pymodbus's client writes and reads its server's registers, and then asks for one that is not there.

Usage: pymodbus_peer.py HOST_PORT READER_PORT
"""

import asyncio
import sys

from pymodbus.client import AsyncModbusSerialClient
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

ADDRESS = 7
BAUD = 115200


async def main(host_port: str, reader_port: str) -> None:
    registers = SimData(1000, count=8, values=0, datatype=DataType.REGISTERS)
    device = SimDevice(ADDRESS, simdata=[registers])
    server = ModbusSerialServer(device, port=reader_port, baudrate=BAUD)
    await server.serve_forever(background=True)
    client = AsyncModbusSerialClient(host_port, baudrate=BAUD, timeout=30)
    assert await client.connect()
    await client.write_registers(1000, [0x2A00, 0xC0FF], device_id=ADDRESS)
    await client.write_register(1002, 0xEE01, device_id=ADDRESS)
    reply = await client.read_holding_registers(1000, count=3, device_id=ADDRESS)
    assert reply.registers == [0x2A00, 0xC0FF, 0xEE01]
    reply = await client.read_holding_registers(5000, device_id=ADDRESS)
    assert reply.isError()
    client.close()
    await server.shutdown()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
