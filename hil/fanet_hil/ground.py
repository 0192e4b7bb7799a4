"""What works at a run's ground station, in every world."""

from dataclasses import replace

from fanet_groundstation.controller.controller import Controller
from fanet_groundstation.station import Station
from fanet_hil.job import Job
from fanet_node.routing.sdn.params import SdnParams


def staff_station(job: Job, station: Station) -> None:
    """Start the controller, if any node runs `sdn`."""
    protocols = job.node_protocols
    routed = {node: p.params for node, p in protocols.items() if isinstance(p.params, SdnParams)}
    if routed:
        params = routed.get(station.settings.sink) or routed[min(routed)]
        rate_mbps = params.link_rate_mbps or job.radio.data_rate_mbps
        Controller(station, replace(params, link_rate_mbps=rate_mbps), routed)
