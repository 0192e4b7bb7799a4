"""LEPR: link-disjoint routes and pre-emptive switching (Garg, section 2.2.3)."""
