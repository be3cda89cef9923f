"""One timed solve by ddX, from JSON to JSON. It needs pyddx, and nothing of nlpbe."""

import json
import os
import sys
import time

import numpy as np
import pyddx


def solve(job: dict, kappa: float) -> float:
    """The energy of point charges at the spheres' centres. All is in atomic units."""
    centres, radii, charges = (np.array(job[name]) for name in ("centres", "radii", "charges"))
    model = pyddx.Model(
        "lpb",
        centres.T,
        radii,
        solvent_epsilon=job["eps"],
        solvent_kappa=kappa,
        lmax=job["degree"],
        n_lebedev=job["points"],
        fmm_multipole_lmax=job["degree"],
        enable_force=False,
        n_proc=int(os.environ.get("OMP_NUM_THREADS") or os.cpu_count()),
    )
    multipoles = charges[None] / np.sqrt(4 * np.pi)
    field = model.multipole_electrostatics(multipoles, derivative_order=1)
    state = pyddx.State(model, model.multipole_psi(multipoles), field["phi"], field["e"])
    state.fill_guess(job["tolerance"])
    state.solve(job["tolerance"])
    return state.energy()


if __name__ == "__main__":
    given = json.load(sys.stdin)
    screening = pyddx.solvent_kappa([(z, given["salt"]) for z in (1, -1)], given["eps"], 298.15)
    started = time.perf_counter()
    energy = solve(given, screening)
    print(json.dumps([time.perf_counter() - started, energy]))
