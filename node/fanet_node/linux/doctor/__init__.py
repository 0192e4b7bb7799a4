"""`fanet doctor`: checks before a flight. They read, and change nothing."""
