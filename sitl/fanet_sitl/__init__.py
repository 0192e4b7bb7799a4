"""The modelled world: clock, radio medium, motion, vehicles and network namespaces."""
