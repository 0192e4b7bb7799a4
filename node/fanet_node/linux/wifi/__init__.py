"""Real Wi-Fi cards: the mesh's radio on nl80211, and the users' access point on hostapd."""
