"""De Boer et al. (2007), Estimating the probability of a rare event over a finite time horizon."""

from __future__ import annotations

from matplotlib.figure import Figure

import asymp
from reproduce.markdown import number, table
from reproduce.study import Comparison, Study, case, exact_value

UNRELIABILITY, RUNS = 'P=? [F<=1 "fail"]', 100_000
METHODS = "crude", "forcing-bfb", "monomial"
# By model and ε: the mean and the relative error of each of METHODS.
PRINTED = {
    "pair_slow_repair": {
        "1": [("0.3356", "0.0045"), ("0.3348", "0.0039"), ("0.3356", "0.0019")],
        "0.1": [("0.00851", "0.034"), ("0.00871", "0.014"), ("0.0087754", "0.0001527")],
        "0.01": [("1.1e-4", "0.30"), ("1.04e-4", "0.044"), ("0.986779e-4", "0.00001495")],
        "0.0001": [("0", "N/A"), ("1.2e-8", "0.41"), ("0.999867e-8", "0.0000001491")],
    },
    "pair_fast_repair": {
        "1": [("0.3356", "0.0045"), ("0.3348", "0.0039"), ("0.3355", "0.0019")],
        "0.1": [("0.0066", "0.039"), ("0.00680", "0.0062"), ("0.006762", "0.000707")],
        "0.01": [("1.0e-4", "0.32"), ("0.734e-4", "0.0066"), ("0.7292e-4", "0.000696")],
        "0.0001": [("0", "N/A"), ("7.40e-9", "0.0066"), ("7.353e-9", "0.000697")],
    },
    "two_types": {
        "1": [("0.1839", "0.0067"), ("0.1835", "0.0072"), ("0.1845", "0.0036")],
        "0.1": [("0.00012", "0.29"), ("0.000111", "0.028"), ("0.0001123", "0.0028")],
        "0.01": [("0", "N/A"), ("8.7e-8", "0.041"), ("8.693e-8", "0.00158")],
        "0.0001": [("0", "N/A"), ("8.4e-14", "0.043"), ("8.402e-14", "0.00121")],
    },
}
_PANELS = {
    "Figure 2: dominant, first": ((0, 0), (1, 0)),
    "Figure 3: dominant, second": ((1, 0), (1, 1)),
    "Figure 4: dominant, last": ((1, 1), (2, 1)),
    "Figure 5: not dominant": ((0, 0), (0, 1)),
    "Figure 6: a repair": ((1, 0), (0, 0)),
}
_LINES = {"zero-variance": "-", "monomial": "--", "forcing-bfb": ":"}


def compared(study: Study, name: str, rarity: str, method: str) -> Comparison:
    model, constants = case(name), {"eps": rarity}
    mean = exact_value(model, UNRELIABILITY, constants=constants)
    label = f"{name}, ε = {rarity}, {method}"
    return study.compare(label, model, UNRELIABILITY, mean, RUNS, method=method, constants=constants)


def _results(study: Study, name: str) -> str:
    rows = []
    for rarity, printed in PRINTED[name].items():
        for method, (mean, error) in zip(METHODS, printed):
            found = compared(study, name, rarity, method)
            digits = 7 if name == "pair_slow_repair" and method == "monomial" else 4
            errors = number(found.sample_error), number(found.exact_error)
            rows.append((rarity, f"`{method}`", mean, found.shown(digits), number(found.mean, 7), error, *errors))
    return table(["ε", "Method", "Mean: printed", "Ours", "Exact", "Relative error: printed", "Ours", "Exact"], rows)


def densities_figure() -> Figure:
    figure = Figure((9, 5.4), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    for axes, (title, jump) in zip(panels, _PANELS.items()):
        state, successor = (dict(zip("ab", each)) for each in jump)
        asymp.plots.densities(
            case("two_types"),
            UNRELIABILITY,
            constants={"eps": "0.1"},
            state=state,
            next=successor,
            methods=list(_LINES),
            ax=axes,
        )
        for line in axes.lines:
            line.set(linestyle=_LINES[line.get_label().split()[0]], color="black")
        axes.legend().remove()
        axes.set_title("", loc="left")
        axes.set_title(f"{title}\n{jump[0]} → {jump[1]}", fontsize="medium")
        axes.set(xlabel="sojourn δ", ylabel="density")
    spare.axis("off")
    spare.legend(
        panels[0].lines, [line.get_label().split()[0] for line in panels[0].lines], loc="center", frameon=False
    )
    return figure


def section(study: Study) -> str:
    return f"""\
## De Boer, L'Ecuyer, Rubino and Tuffin (2007)

*Estimating the probability of a rare event over a finite time horizon.* It has three tables, a diagram of
Example 2 (Figure 1), and five plots of densities. The property is `{UNRELIABILITY}`, with {RUNS:,} runs.
The paper's "standard" is `crude`, and its own method is `monomial`.

### Table 1: two components, with repair rate ε

The model is `cases/pair_slow_repair.prism`.

{_results(study, "pair_slow_repair")}

### Table 2: two components, with repair rate 1

The model is `cases/pair_fast_repair.prism`.

{_results(study, "pair_fast_repair")}

The paper's equation 5 gives ε² here. It holds only when all rates vanish with ε, and the true leading term
is 2·ε²/e. The estimator stays unbiased, but its error does not vanish.

### Table 3: two types of components

The rates are in Figure 1, which our copy lacks. `cases/two_types.prism` is fitted to this table's means, so
their agreement is no evidence. It was not fitted to the relative errors. Those of `forcing-bfb` match all the
same, but those of `monomial` are smaller than printed, so the paper's model may differ from ours.

{_results(study, "two_types")}

### Figures 2 to 6

The densities of single jumps of `two_types`, for ε = 0.1 and one unit of time left. Our copy names only the
kind of each jump, so the states are our choice. As the paper describes, `monomial` is quadratic, linear and
then uniform along the dominant path, and forcing puts too much on the other two jumps.

{study.picture("de-boer-2-6", "Densities of five jumps under three schemes", densities_figure())}
"""
