"""Markdown tables, and the plot of the timing grids, from saved results."""

import sys

from .grids import BY_COLUMNS, BY_ROWS, LINKS
from .results import lines_of


def print_tables(records, titles):
    for machine in dict.fromkeys(record["machine"] for record in records.values()):
        print(f"Measured on {machine}.\n")
    for name, title in titles.items():
        print(f"### {title}\n")
        if name not in records:
            print("Not measured.\n")
            continue
        record, lines = records[name], lines_of(records[name])
        conditions = [f"Clock: {record['clock']}.", f"Load average at the start: {record['load']:.1f}."]
        conditions += dict.fromkeys(f"Against {line.data['peer']}." for line in lines if "peer" in line.data)
        if record["quick"]:
            conditions.append("A quick run, so the figures are rough.")
        print(*conditions)
        print("\n| Case | Figure | Target | Result | Detail |\n|---|---:|---|---|---|")
        for line in lines:
            print("|", " | ".join(cell.replace("|", "\\|") for cell in line.cells()), "|")
        print()


def draw_grids(records, path):
    cells = [line.data for line in lines_of(records.get("grids", {"lines": []})) if line.data]
    seconds = {(cell["link"], cell["rows"], cell["columns"]): cell["seconds"] for cell in cells}
    if any((link, *shape) not in seconds for link in LINKS for shape in BY_COLUMNS + BY_ROWS):
        print("No plot: the timing grids have not been measured in full.", file=sys.stderr)
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    grids = [(BY_COLUMNS, 1, "Predictors P", "N = 1,000"), (BY_ROWS, 0, "Rows N", "P = 100")]
    for row, (link, (title, _, _)) in zip(figure.subplots(2, 2, sharey="row"), LINKS.items(), strict=True):
        for axes, (shapes, varied, label, fixed) in zip(row, grids, strict=True):
            sizes = [shape[varied] for shape in shapes]
            for method in cells[0]["seconds"]:
                peer = {"color": "black", "linestyle": "--", "label": method}
                style = peer if method == "cv.glmnet" else {"label": f"CAVI, {method}"}
                axes.loglog(sizes, [seconds[link, *shape][method] for shape in shapes], marker="o", **style)
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_formatter("{x:g}")
            axes.set(title=f"{title}, {fixed}", xlabel=label)
            axes.grid(alpha=0.3)
        row[0].set_ylabel("Seconds (lower is better)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
    print(f"Drew {path}", file=sys.stderr)
