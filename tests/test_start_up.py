"""What importing the package loads, and what it offers."""

import subprocess
import sys

import neqdmft as nq

PROGRAM = """
import sys
import neqdmft as nq

loaded = set(sys.modules)
time = nq.Transient(beta=2, t_max=0.5, dt=0.05)
nq.solve(model=nq.Hubbard(U=1), lattice=nq.Bethe(), solver=nq.IPT(), time=time)
print(sorted(loaded & {"click", "h5py", "loky", "matplotlib", "scipy", "threadpoolctl", "tqdm"}))
print(sorted({name.partition(".")[0] for name in set(sys.modules) - loaded}))
"""


def test_the_import_loads_what_a_plain_run_needs_and_no_large_library():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout.split() == ["[]", "[]"], done.stderr


def test_completion_offers_the_public_names():
    assert dir(nq) == sorted(nq.__all__)
    assert all(hasattr(nq, name) for name in nq.__all__)
