"""The modelled access network: a cell for each UAV, and the users that roam between them."""
