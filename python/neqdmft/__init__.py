"""Nonequilibrium dynamical mean-field theory."""
