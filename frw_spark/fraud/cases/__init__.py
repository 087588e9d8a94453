"""Cases: the listed nodes of one ring, which an analyst reviews together."""
