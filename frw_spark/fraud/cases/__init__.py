"""Cases: the listed nodes of one ring, as one piece of work."""
