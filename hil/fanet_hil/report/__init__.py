"""Results as people read them: a terminal table, a web page, and KML."""
