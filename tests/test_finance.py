"""The paper's financial study, on the real data."""

import pytest

import ckt_nb as ckt


def test_the_papers_seven_box_taus():
    try:
        returns = ckt.datasets.load_indices(download=False)
    except FileNotFoundError:
        pytest.skip("the stock indices are not in CKT_NB_DATA or the cache")
    residuals = ckt.returns.garch_filter(returns).residuals
    past = ckt.returns.lags(residuals, 5).dropna()
    s1, s5, e2 = (past[name].to_numpy() for name in ("sp500 L1", "sp500 L5", "eurostoxx L2"))
    middle, early = (s1 < 1.19) & (s5 > -1.32), past.index < "1995-11-29"
    masks = {
        0.256: s1 > 1.19,
        0.313: middle,
        0.308: middle & (e2 > -1.3),
        0.357: middle & (e2 < -1.3),
        0.374: (s1 < 1.19) & (s5 < -1.32),
        0.161: early,
        0.167: early & (s1 < 1.18),
    }
    taus = ckt.conditional_tau(residuals.loc[past.index], ckt.Boxes.from_masks(masks)).estimate
    assert taus["eurostoxx ~ sp500"].tolist() == pytest.approx(list(masks), abs=0.02)
