"""Sending the aircraft home from the daemon's loop, which cannot wait for an answer."""

import logging
from collections.abc import Callable

from fanet_firmware_bridge.mavlink.autopilot import Autopilot
from fanet_firmware_bridge.mavlink.dialect import mav
from fanet_firmware_bridge.mavlink.frames import Frame
from fanet_firmware_bridge.mavlink.vehicle import Vehicle
from fanet_node.host import Host

_RETRY_S = 1.0
_TRIES = 30

_log = logging.getLogger(__name__)


class Homing:
    """It stops at the autopilot's answer, so that it never fights a pilot over the mode."""

    def __init__(
        self,
        host: Host,
        autopilot: Autopilot,
        failed: Callable[[], None],
        was_charged: Callable[[], bool] = lambda: True,
    ) -> None:
        """`failed` is called if an aircraft that may be in the air has not turned for home.

        Unless `was_charged`, a former daemon may have sent it home, and a pilot taken over since.
        """
        self._host, self._autopilot, self._failed = host, autopilot, failed
        self._was_charged = was_charged
        self._unsubscribe: Callable[[], None] | None = None
        self._sent = 0
        autopilot.request(mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, 1)

    def begin(self) -> None:
        if self._unsubscribe is None:
            self._unsubscribe = self._autopilot.subscribe(self._hear)
            self._sent = 0
            self._ask(0)

    def _ask(self, tries: int) -> None:
        vehicle = self._autopilot.vehicle
        if self._unsubscribe is None:
            return
        state = _landed_state(vehicle) if vehicle else mav.MAV_LANDED_STATE_UNDEFINED
        if tries == _TRIES:
            self._end("the autopilot does not answer")
            self._failed()
        elif state == mav.MAV_LANDED_STATE_ON_GROUND:
            self._end("the aircraft is on the ground")  # where an armed plane would take off
        elif state == mav.MAV_LANDED_STATE_LANDING:
            self._end("the aircraft is landing")  # and would climb again on its last charge
        elif not self._was_charged():
            self._end("the battery was critical before this daemon started")
            self._failed()
        else:
            self._host.call_later(_RETRY_S, self._ask, tries + 1)
            if vehicle and state != mav.MAV_LANDED_STATE_UNDEFINED:
                target = vehicle.system_id, vehicle.component_id
                command = mav.MAV_CMD_NAV_RETURN_TO_LAUNCH, self._sent, *[0.0] * 7
                self._sent += 1
                self._autopilot.send(mav.MAVLink_command_long_message(*target, *command))

    def _hear(self, frame: Frame) -> None:
        vehicle = self._autopilot.vehicle
        if frame.message_id != mav.MAVLINK_MSG_ID_COMMAND_ACK or not (
            vehicle and vehicle.sent(frame)
        ):
            return
        ack = frame.decode()
        if ack.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH and self._autopilot.is_for_us(ack):
            is_accepted = ack.result in (mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_IN_PROGRESS)
            self._end(None if is_accepted else "the autopilot refuses")
            if not is_accepted:
                self._failed()

    def _end(self, hindrance: str | None) -> None:
        if self._unsubscribe:
            self._unsubscribe()
        self._unsubscribe = None
        if hindrance:
            _log.warning("not returning home: %s", hindrance)
        else:
            _log.info("returning home")


def _landed_state(vehicle: Vehicle) -> int:
    """In any failsafe, such as a low battery's, ArduPilot's heartbeat says only CRITICAL."""
    status = vehicle.heartbeat.system_status
    if not vehicle.armed or status == mav.MAV_STATE_STANDBY:
        return int(mav.MAV_LANDED_STATE_ON_GROUND)
    if extended := vehicle.latest(mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE):
        return int(extended.landed_state)
    is_flying = status == mav.MAV_STATE_ACTIVE
    return int(mav.MAV_LANDED_STATE_IN_AIR if is_flying else mav.MAV_LANDED_STATE_UNDEFINED)
