"""AODV whose source chooses the whole path: what `lepr` and `mca-aodv` share."""
