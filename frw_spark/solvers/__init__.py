"""Conjugate gradients, the paper's series and the certificate. Nothing here knows Spark."""
