"""The map that `cosim inspect` draws."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from cosim.instances.survey import Survey
from cosim.reports import palette, print_style

_BINS_ACROSS = 200


def density_figure(survey: Survey) -> Figure:
    xy_m, network, proposals = survey.xy_m, survey.network, survey.proposals
    snapshots, name = survey.fields["snapshots"], survey.fields["source"]
    outlines_m = [each.site.to_network(each.site.outline_uv_m()) for each in proposals]
    shown_m = np.vstack([xy_m, *outlines_m])
    margin_m = 10 + 0.03 * np.ptp(shown_m, axis=0).max()
    low_m, high_m = shown_m.min(axis=0) - margin_m, shown_m.max(axis=0) + margin_m
    width_m, height_m = high_m - low_m
    figure, (axes,) = print_style.new_figure(10, 1.5 + np.clip(8 * height_m / width_m, 2, 9))
    if network:
        print_style.draw_streets(axes, network.segments_m, network.width_m, "road")
    bin_m = max(2, np.ceil(max(width_m, height_m) / _BINS_ACROSS))
    x_edges, y_edges = (
        np.arange(low, high + bin_m, bin_m) for low, high in zip(low_m, high_m, strict=True)
    )
    counts = np.histogram2d(xy_m[:, 0], xy_m[:, 1], (x_edges, y_edges))[0].T / snapshots
    norm = LogNorm(0.5 / snapshots, counts.max())
    mesh = axes.pcolormesh(
        x_edges, y_edges, np.ma.masked_equal(counts, 0), cmap="magma_r", norm=norm, rasterized=True
    )
    label = f"Vehicles in a {bin_m:g} m square,\non average"
    figure.colorbar(mesh, ax=axes, label=label, shrink=0.8, format="%g")
    for number, (proposal, outline_m) in enumerate(
        zip(proposals, outlines_m, strict=True), start=1
    ):
        label = "area that a site covers" if number == 1 else ""
        axes.plot(*outline_m.T, "--", color=palette.BLUE, linewidth=0.9, label=label)
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": palette.BLUE, "edgecolor": "white"}
        site = proposal.site
        axes.text(
            site.x_m, site.y_m, str(number), color="white", ha="center", va="center", bbox=badge
        )
    axes.set(xlim=(low_m[0], high_m[0]), ylim=(low_m[1], high_m[1]), aspect="equal")
    axes.set(
        xlabel="x (m)",
        ylabel="y (m)",
        title=f"{print_style.literal(name)}: traffic and proposed sites",
    )
    axes.ticklabel_format(useOffset=False, style="plain")
    if proposals:
        axes.plot([], [], "o", color=palette.BLUE, ms=10, label="proposed site (1 is the busiest)")
    if proposals or network:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
