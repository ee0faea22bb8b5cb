"""Each plot's lines are read back, and set against closed forms."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import simpson
from scipy.linalg import expm

import asymp

PAIR, WITHIN = "cases/pair_fast_repair.prism", 'P=? [F<=1 "fail"]'


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): tuple(np.array(each, float) for each in line.get_data()) for line in ax.lines}


def pair_fails(eps, time, start=0):
    return expm(time * np.array([[-2 * eps, 2 * eps, 0], [1, -1 - eps, eps], [0, 0, 0]]))[start, 2]


def test_densities_from_the_start_match_closed_forms(ax):
    assert asymp.plots.densities(PAIR, WITHIN, constants={"eps": 0.1}, ax=ax) is ax
    found = lines(ax)
    delta, exact = found["zero-variance to (down=1)"]
    onward = np.array([pair_fails(0.1, 1 - each, start=1) for each in delta])
    assert exact == pytest.approx(0.2 * np.exp(-0.2 * delta) * onward / pair_fails(0.1, 1), abs=1e-10)
    assert found["monomial to (down=1)"][1] == pytest.approx(2 * (1 - delta))
    assert found["forcing-bfb to (down=1)"][1] == pytest.approx(0.2 * np.exp(-0.2 * delta) / -math.expm1(-0.2))


def test_only_the_first_jump_is_forced(ax):
    asymp.plots.densities(PAIR, WITHIN, constants={"eps": 0.1}, state={"down": 1}, next={"down": 2}, ax=ax)
    found = lines(ax)
    assert len(found) == 3
    delta, forced = found["forcing-bfb to (down=2)"]
    assert forced == pytest.approx(0.5 * 1.1 * np.exp(-1.1 * delta))
    # The failure weighs ε, and the repair ∫ ε²·(1 − δ)² dδ.
    assert found["monomial to (down=2)"][1] == pytest.approx(np.full(len(delta), 0.1 / (0.1 + 0.01 / 3)))


@pytest.mark.parametrize("eps", ["0.1", "1e-200"])
@pytest.mark.parametrize("method", ["zero-variance", "monomial", "polynomial", "zva-timed"])
def test_densities_integrate_to_one(ax, method, eps):
    options = {"constants": {"eps": eps}, "state": {"a": 1}, "methods": method}
    asymp.plots.densities("cases/two_types.prism", 'P=? [F<=2 "fail"]', **options, ax=ax)
    assert sum(simpson(y, x=x) for x, y in lines(ax).values()) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": {"down": 2}}, "a run ends there"),
        ({"state": {"dwn": 1}}, "Did you mean 'down'"),
        ({"next": {"down": 2}}, "no transition leads"),
        ({"methods": "last-exit"}, "no densities"),
    ],
)
def test_densities_refuse_by_name(ax, options, message):
    with pytest.raises(asymp.InputError, match=message):
        asymp.plots.densities(PAIR, WITHIN, constants={"eps": 0.1}, **options, ax=ax)
