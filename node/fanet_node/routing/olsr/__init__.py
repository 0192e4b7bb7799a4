"""The OLSR family: RFC 3626, olsrd's link-quality extension, and Rosati et al.'s P-OLSR."""
