"""The insurance data against values from scipy and a brute-force jackknife."""

import numpy as np
import pytest

import ckt_nb as ckt

pytestmark = pytest.mark.filterwarnings("ignore::ckt_nb.ReliabilityWarning")


@pytest.fixture(params=["Year", "Type"])
def case(request, insurance, insurance_reference):
    return insurance[insurance_reference["variables"]], insurance[request.param], insurance_reference[request.param]


def test_taus_and_standard_errors(case):
    x, boxes, known = case
    estimates = ckt.conditional_tau(x, boxes)
    assert list(map(str, estimates.sizes.index)) == known["boxes"]
    assert estimates.sizes.tolist() == known["sizes"]
    np.testing.assert_allclose(estimates.estimate, known["tau_b"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(estimates.se, known["jackknife_se"], rtol=0, atol=1e-10)


def test_wald(case):
    x, boxes, known = case
    result = ckt.equality_test(x, boxes, method="asymptotic")
    assert result.df == known["df"]
    assert result.statistic == pytest.approx(known["wald_jackknife"], abs=1e-6)
    assert result.pvalue == pytest.approx(known["wald_jackknife_pvalue"], rel=1e-4, abs=0)


@pytest.mark.parametrize(("by", "expected", "digits"), [("Year", 7.68, 2), ("Type", 238.8, 1)])
def test_the_papers_plug_in(insurance, insurance_reference, by, expected, digits):
    x = insurance[insurance_reference["variables"]]
    result = ckt.equality_test(x, insurance[by], method="asymptotic", covariance="plugin", variant=1)
    assert round(result.statistic, digits) == expected


def test_clustered_wald_up_to_the_documented_factor(case, insurance):
    x, boxes, known = case
    result = ckt.equality_test(x, boxes, clusters=insurance["PolicyNum"], method="asymptotic")
    shares = [own.value_counts(normalize=True) for _, own in insurance["PolicyNum"].groupby(boxes, observed=True)]
    factor = (1 - 1 / np.array(known["sizes"])) / (1 - np.array([(share**2).sum() for share in shares]))
    root = np.tile(np.sqrt(factor), 3)
    contrast = np.kron(np.eye(3), np.column_stack([np.ones(4), -np.eye(4)]))
    gaps, cov = contrast @ result.estimates.estimate.to_numpy().T.ravel(), result.estimates.cov.to_numpy()

    def wald(cov):
        return gaps @ np.linalg.solve(contrast @ cov @ contrast.T, gaps)

    assert result.statistic == pytest.approx(wald(cov))
    assert wald(cov / np.outer(root, root)) == pytest.approx(known["wald_clustered_by_policy"], abs=1e-3)


@pytest.mark.parametrize("method", ["bootstrap", "conditional-bootstrap"])
@pytest.mark.parametrize("statistic", ["max", "sum"])
def test_bootstraps(case, statistic, method):
    x, boxes, known = case
    result = ckt.equality_test(x, boxes, statistic=statistic, method=method, n_resamples=3999, rng=0)
    assert result.statistic == pytest.approx(known[f"{statistic}_statistic"], abs=1e-6)
    p = known[f"{statistic}_bootstrap_pvalue_2000"]
    assert abs(result.pvalue - p) <= 4 * np.sqrt(p * (1 - p) * (1 / 2000 + 1 / 4000)) + 1 / 4000
