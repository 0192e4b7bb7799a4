"""Which ports a message is passed on to, by ArduPilot's rules."""

from collections.abc import Iterable

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from fanet_sitl.vehicle.port import COMPONENT_ID, Port


def sender_of(message: mavlink.MAVLink_message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def route(
    message: mavlink.MAVLink_message, source: Port, ports: Iterable[Port], system_id: int
) -> bool:
    """Pass the message on, and say whether the autopilot should act on it as well."""
    sender, own = sender_of(message), (system_id, COMPONENT_ID)
    if sender == own:
        return False
    source.peers.add(sender)
    system = getattr(message, "target_system", 0)
    component = getattr(message, "target_component", 0)
    if (system, component) == own or message.get_type() == "RADIO_STATUS":
        return True

    def leads_there(port: Port) -> bool:
        if message.get_type() == "HEARTBEAT":
            return sender not in port.peers
        if system == system_id and component:
            return (system, component) in port.peers
        return any(system in (0, peer) for peer, _ in port.peers)

    onward = [port for port in ports if port is not source and leads_there(port)]
    for port in onward:
        port.forward(bytes(message.get_msgbuf()))
    # What is meant for a component that nobody has heard of falls to the autopilot.
    return system == 0 or (system == system_id and not (component and onward))
