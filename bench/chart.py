"""The chart of docs/performance.md: python -m bench.chart ROWS.json CHART.svg"""

import json
import sys
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

ROWS = 2**18


def main(source, destination):
    workload = f"complete MLE, {ROWS:,} × 50"
    rows = [row for row in json.loads(Path(source).read_text()) if row["workload"] == workload]
    rows = [row for row in rows if not row["note"].startswith("MiB")]
    rates = {row["peer"]: ROWS / row["theirs"] for row in rows} | {"iwjax": ROWS / rows[0]["ours"]}
    names = sorted(rates, key=rates.get)
    figure = Figure((7, 2.6), layout="constrained")
    axes = figure.subplots()
    for name in names:
        axes.plot(rates[name], name, "o", color="#0072B2" if name == "iwjax" else "#777777")
        axes.annotate(
            f"{rates[name]:,.0f}", (rates[name], name), (8, -3), textcoords="offset points"
        )
    axes.set(xscale="log", xlim=(100, 6e7), xlabel="complete-data fits a second, n = 50")
    axes.margins(y=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "iwjax"}):
        figure.savefig(destination, metadata={"Date": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
