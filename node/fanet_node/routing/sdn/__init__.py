"""Ramaprasath's SDN routing, the node's side. The controller is in `fanet_groundstation`."""
