"""AODV (RFC 3561). Section numbers in this package are the RFC's."""
