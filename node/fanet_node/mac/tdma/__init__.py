"""Garg's distributed, directional TDMA (2022, chapter 3). docs/tdma.md describes it."""
