"""MAVLink FTP with no files. Ground stations try it first, and fall back when told so."""

import struct

from fanet_firmware_bridge.mavlink.dialect import Message, mav
from fanet_sitl.vehicle._routing import sender_of
from fanet_sitl.vehicle.port import Port

_HEADER = struct.Struct("<HBBBB6x")
"""Sequence number, session, operation, size of the data, and the operation that is answered."""
_CLOSING = (1, 2)  # TerminateSession and ResetSessions.
_ACK, _NAK = 128, 129
_FILE_NOT_FOUND = b"\x0a"


def answer_ftp(port: Port, request: Message) -> None:
    seq, session, operation, _, _ = _HEADER.unpack_from(bytes(request.payload))
    if operation in (_ACK, _NAK):
        return
    verdict, data = (_ACK, b"") if operation in _CLOSING else (_NAK, _FILE_NOT_FOUND)
    answer = _HEADER.pack((seq + 1) % 2**16, session, verdict, len(data), operation) + data
    payload = answer.ljust(len(request.payload), b"\0")
    port.send(mav.MAVLink_file_transfer_protocol_message(0, *sender_of(request), payload))
