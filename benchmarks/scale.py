"""Ten times the usual sizes, the sparse kernel against the memory, and the cost of a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.measuring import Measured, inside, print_table, returned
from benchmarks.targets import HORIZON, SOLVES, THREE_TYPES, is_there, sampling, solved


def _pairs() -> Iterator[tuple[str, Callable[[], Measured], Callable[[], Measured]]]:
    larger = (("N=64", "N=204", "N = 204"), ("2100", "21000", "T = 21000"), ("n=60", "n=130", "n = 130"))
    for (name, (path, *usual)), (old, new, label) in zip(SOLVES.items(), larger):
        if is_there(path):
            large = (each.replace(old, new) for each in usual)
            yield f"`solve` {name}; {label}", partial(solved, path, *usual), partial(solved, path, *large)
    others: dict[str, tuple[Callable[..., Measured], Any, Any]] = {
        "`solve` mean time, `three_types`, n = 60; n = 130": (_mean_time, 60, 130),
        "Building 1 million states; 10 million": (partial(inside, "jobs.build"), 100, 216),
        "Crude `g_protein`; ten times the horizon": (partial(sampling, "g_protein"), HORIZON, 10 * HORIZON),
        "Reading 2,000 commands; 20,000": (partial(inside, "jobs.read"), 2000, 20_000),
    }
    yield from ((name, partial(work, size), partial(work, tenfold)) for name, (work, size, tenfold) in others.items())


def _mean_time(n: int) -> Measured:
    return solved(THREE_TYPES, f"n={n},eps=0.1", 'T=? [F "fail"]')


def scale() -> None:
    def rows() -> Iterator[list[str]]:
        for name, *works in _pairs():
            usual, large = (work() for work in works)
            ratios = f"{large.seconds / usual.seconds:.1f}, {large.megabytes / usual.megabytes:.1f}"
            yield [name, *(f"{each.seconds:.1f} s, {each.megabytes:.0f} MB" for each in (usual, large)), ratios]

    print_table(["Work", "Usual", "Ten times", "Ratios"], rows())


def bandwidth() -> None:
    most, rows = returned("jobs.memory_bandwidth")[1], []
    for n in (59, 216):
        for parts, name in ((1, "doubles"), (2, "double-doubles")):
            moved, entries = returned("jobs.kernel_traffic", n, parts)[1]
            figures = f"{entries / 1e9:.1f}", f"{moved / 1e9:.1f}", f"{moved / most:.0%}"
            rows.append([f"{(n + 1) ** 3:,} states, {name}", *figures])
    print_table(["Sparse kernel", "10⁹ entries/s", "GB/s", f"Share of the triad's {most / 1e9:.1f} GB/s"], rows)


def cluster() -> None:
    costs = returned("jobs.cluster_costs")[1]
    print_table(
        ["On a local cluster", "Measured"],
        [
            ["A job, to client and scheduler together", f"{costs['job'] * 1e3:.1f} ms"],
            ["A batch, to the client's stopping rule", f"{costs['batch'] * 1e6:.0f} µs"],
            ["Time on workers over time on as many threads", f"{costs['workers'] / costs['threads']:.2f}"],
        ],
    )
