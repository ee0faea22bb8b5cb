"""Draws the README's picture. Run it from the project's folder: python docs/picture.py"""

import matplotlib
from matplotlib.figure import Figure

import asymp

matplotlib.rcParams["svg.hashsalt"] = "asymp"
figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
question = "cases/pair_fast_repair.prism", 'P=? [F<=1 "fail"]'
asymp.plots.against_rarity(*question, constants={"eps": "1e-4"}, method="monomial", seed=1, ax=left)
asymp.plots.relative_errors(*question, methods="crude,forcing-bfb,monomial", seed=1, ax=right)
figure.savefig("docs/picture.svg", metadata={"Date": None, "Creator": None})
