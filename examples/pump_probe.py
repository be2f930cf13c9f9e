"""Pump an insulator across its gap, and look at it as experiments would.

Writes pump_probe.png and pump_probe_photoemission.csv into the working directory.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

result = nq.run(Path(__file__).with_suffix(".toml"), progress=True)

omega = np.linspace(-4, 4, 161)
k = np.linspace(-0.5, 0.5, 41)[:, None]
figure, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")

local = result.photoemission(omega, t_probe=np.linspace(6, 18, 49), width=1.5)
local.plot(axes[0, 0])
local.to_csv("pump_probe_photoemission.csv", overwrite=True)
result.photoemission(omega, t_probe=18, width=1.5, k=k).plot(axes[0, 1])
result.momentum_distribution(k=k).plot(axes[0, 2])
result.two_time("lesser").imag.plot(axes[1, 0])

# The pump takes weight from the absorption across the gap and gives it to a Drude peak.
photon = np.linspace(0, 6, 121)
times = np.linspace(4, 20, 65)
result.optical_conductivity(photon, t=times, window="hann").real.plot(axes[1, 1])

# Once the pump's current has died away, the vertex corrections that a probe includes are small.
bubble = result.optical_conductivity(photon, t=16, transform="forward")
probe = nq.probe_conductivity(result, t_probe=16, progress=True).optical_conductivity(photon)
bubble.real.plot(axes[1, 2])
probe.real.plot(axes[1, 2])
axes[1, 2].legend(axes[1, 2].lines, ["bubble", "probe field"], title="t = 16")

figure.savefig("pump_probe.png", dpi=150)
