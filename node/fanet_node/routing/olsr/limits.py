"""How far neighbours can grow each table. What does not fit is ignored until entries expire."""

MAX_LINKS = 2048
"""Links of this node, and links that it remembers of any one other node."""
MAX_ORIGINATORS = 16384
"""Nodes in the duplicate set and in the topology set."""
MAX_ADVERTISED_LINKS = 524288
"""Links in the whole topology set. The two limits above would together allow gigabytes."""
MAX_ASSOCIATIONS = 16384
"""Interfaces learnt from MIDs, and networks learnt from HNAs."""
