"""The self-consistency loop: the initial equilibrium, and then one time step after another."""
