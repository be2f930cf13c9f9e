"""DMFT for the steady and time-periodic states of open systems (review II.A.2 and II.D.3)."""
