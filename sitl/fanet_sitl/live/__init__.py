"""The live world's machinery: network namespaces, their TAP devices, and the programs in them."""
