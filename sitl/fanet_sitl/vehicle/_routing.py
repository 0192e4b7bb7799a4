"""Which ports a message is passed on to, by ArduPilot's rules."""

from collections.abc import Iterable

from fanet_firmware_bridge.mavlink.dialect import Message
from fanet_firmware_bridge.mavlink.frames import Frame
from fanet_sitl.vehicle.port import COMPONENT_ID, Port


def sender_of(message: Message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def route(
    frame: Frame, message: Message, source: Port, ports: Iterable[Port], system_id: int
) -> bool:
    """Pass the message on, and say whether the autopilot should act on it as well."""
    sender, own = (frame.system_id, frame.component_id), (system_id, COMPONENT_ID)
    if sender == own:
        return False
    source.peers.add(sender)
    system = getattr(message, "target_system", 0)
    component = getattr(message, "target_component", 0)
    if (system, component) == own or frame.name == "RADIO_STATUS":
        return True

    def leads_there(port: Port) -> bool:
        if frame.name == "HEARTBEAT":
            return sender not in port.peers
        if system == system_id and component:
            return (system, component) in port.peers
        return any(system in (0, peer) for peer, _ in port.peers)

    onward = [port for port in ports if port is not source and leads_there(port)]
    for port in onward:
        port.forward(frame)
    # What is meant for a component that nobody has heard of falls to the autopilot.
    return system == 0 or (system == system_id and not (component and onward))
