"""Draw docs/solver-example.svg, the worked example of docs/solver.md. Run it with no arguments."""

from pathlib import Path

import matplotlib.pyplot as plt

CORNERS = {"A": (0, 0), "B": (1, 1.6), "C": (2, 0), "D": (3, 1.6), "lane's end": (3, 0)}
# Each street's ends, demand and multiplier. A pole covers the streets that meet at its corner.
STREETS = [("A", "B", 10, 2), ("B", "C", 8, 2), ("C", "A", 6, 2), ("D", "lane's end", 4, 4)]
INK, COVERED, BARE, POLE = "#222222", "#0072b2", "#c4c4c4", "#d55e00"


def covered_by(poles):
    return sum(demand for *ends, demand, _ in STREETS if set(ends) & set(poles))


def draw(axes, title, note, poles, *, multipliers=False, ruled_out=""):
    for *ends, demand, multiplier in STREETS:
        x, y = zip(*(CORNERS[end] for end in ends), strict=True)
        axes.plot(x, y, color=COVERED if set(ends) & set(poles) else BARE, linewidth=5)
        label = f"{multiplier} of {demand}" if multipliers else str(demand)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        axes.text(sum(x) / 2, sum(y) / 2, label, ha="center", va="center", color=INK, bbox=box)
    for name in "ABCD":
        bought = name in poles
        axes.scatter(*CORNERS[name], s=380, color=POLE if bought else "white", edgecolors=INK, zorder=3)
        letter = "\N{MULTIPLICATION SIGN}" if name in ruled_out else name
        axes.text(*CORNERS[name], letter, ha="center", va="center", color="white" if bought else INK)
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.text(-0.2, -0.55, note, va="top", color=INK)
    axes.set(xlim=(-0.3, 3.5), ylim=(-1.0, 1.95), aspect="equal")
    axes.axis("off")


def main():
    plt.rcParams.update({"svg.hashsalt": "rsugis", "svg.fonttype": "none"})
    figure, panels = plt.subplots(2, 2, figsize=(7.6, 5.8), layout="constrained")
    plan, bound, with_d, without_d = panels.flat
    draw(plan, "1. A plan", f"Poles at A and B cover {covered_by('AB')} of {covered_by('ABCD')}.", "AB")
    rest = sum(demand - multiplier for *_, demand, multiplier in STREETS)
    note = f"No plan covers more than {rest} + 4 + 4 = {rest + 8}."
    draw(bound, "2. A bound, from multipliers", note, "", multipliers=True)
    draw(with_d, "3a. The plans with D", f"The best covers {covered_by('BD')}.", "BD")
    note = f"Only {covered_by('ABC')} is within reach."
    draw(without_d, "3b. The plans without D", note, "AB", ruled_out="D")
    figure.savefig(Path(__file__).parents[1] / "solver-example.svg", metadata={"Date": None, "Creator": None})
    return figure


if __name__ == "__main__":
    main()
