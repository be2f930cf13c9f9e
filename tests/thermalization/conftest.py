import pytest

import neqdmft as nq


@pytest.fixture(scope="session")
def run():
    """Return a short form of solve, by default for the Bethe lattice at t = 0 alone."""

    def solve(model, beta, t_max=0, dt=0.1, **nouns):
        solver = "falicov_kimball" if isinstance(model, nq.FalicovKimball) else "second_born"
        nouns = {"lattice": nq.Bethe(), "solver": solver} | nouns
        return nq.solve(model=model, time=nq.Transient(beta=beta, t_max=t_max, dt=dt), **nouns)

    return solve
