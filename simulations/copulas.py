"""Level and power of `parameter_test` and `vine_test`. Needs pyvinecopulib, the extra `copulas`."""

from functools import partial

import numpy as np
from scipy import stats

import ckt_nb as ckt
from ckt_nb import simulate
from ckt_nb._copula_fit import vinecopulib

SEED = 60
SAMPLES = 1000


def bicop(family, tau):
    """A copula with this tau; Student's has 3 degrees of freedom."""
    pv = vinecopulib()
    if family == "student":
        return pv.Bicop.from_family(pv.families.student, parameters=np.array([[np.sin(np.pi * tau / 2)], [3.0]]))
    kind = getattr(pv.families, family)
    return pv.Bicop.from_family(kind, parameters=pv.Bicop.from_family(kind).tau_to_parameters(tau))


def boxes_design(rng, family, taus, sizes, values=None):
    """A copula per box. `values` gives each box a number of equally likely values to round to."""
    parts = []
    for k, (tau, size) in enumerate(zip(np.broadcast_to(taus, len(sizes)), sizes, strict=True)):
        u = bicop(family, tau).sample(size, seeds=[rng.integers(2**31)])
        parts.append(u if values is None else np.floor(u * values[k]))
    return {"x": np.vstack(parts), "boxes": np.repeat(np.arange(len(sizes)), sizes)}


def parameter_procedure(data, rng, family):
    return ckt.parameter_test(**data, family=family, n_resamples=39, rng=rng, progress=False)


def parameter_cell(truth, taus, sizes, fitted=None, values=None, n_samples=None):
    design = partial(boxes_design, family=truth, taus=taus, sizes=sizes, values=values)
    return simulate.Cell(design, partial(parameter_procedure, family=fitted or truth), n_samples)


CELLS = {
    "parameter level Gaussian, tau 0.5, 4 boxes of 25": parameter_cell("gaussian", 0.5, [25] * 4),
    "parameter level Gaussian, tau 0, boxes of 20 and 200": parameter_cell("gaussian", 0.0, [20, 200]),
    "parameter level Frank, tau 0.7, 8 boxes of 15": parameter_cell("frank", 0.7, [15] * 8),
    "parameter level Clayton, tau 0.5, 2 boxes of 60": parameter_cell("clayton", 0.5, [60] * 2),
    "parameter level independence fitted as Clayton, 2 boxes of 60": parameter_cell(
        "gaussian", 0.0, [60] * 2, "clayton"
    ),
    "parameter level Student fitted as Gaussian, 3 boxes of 100": parameter_cell("student", 0.5, [100] * 3, "gaussian"),
    "parameter level Frank rounded to 3 and 8 values, 2 boxes of 60": parameter_cell(
        "frank", 0.5, [60] * 2, values=[3, 8]
    ),
    "parameter power Gaussian, tau 0.3 and 0.5, 2 boxes of 100": parameter_cell("gaussian", [0.3, 0.5], [100] * 2),
}
