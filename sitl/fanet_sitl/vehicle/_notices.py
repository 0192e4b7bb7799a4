"""What the vehicle has to tell every port. It is sent after the answer to the present request."""

from fanet_firmware_bridge.mavlink.dialect import Message, mav

_TEXT_BYTES = 50


class Notices:
    def __init__(self) -> None:
        self.waiting: list[Message | int] = []
        """Messages, and the ids of messages that are to be made from the vehicle's state."""
        self._text_id = 0

    def post(self, notice: Message | int) -> None:
        self.waiting.append(notice)

    def say(self, text: str, severity: int = mav.MAV_SEVERITY_INFO) -> None:
        data = text.encode()
        if len(data) <= _TEXT_BYTES:
            self.post(mav.MAVLink_statustext_message(severity, data))
            return
        self._text_id = self._text_id % 0xFFFF + 1
        # A chunk that is not full marks the end.
        for chunk, start in enumerate(range(0, len(data) + 1, _TEXT_BYTES)):
            part = data[start : start + _TEXT_BYTES]
            self.post(mav.MAVLink_statustext_message(severity, part, self._text_id, chunk))

    def warn(self, text: str) -> None:
        self.say(text, mav.MAV_SEVERITY_WARNING)
