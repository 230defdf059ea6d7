"""How well the issued forecasts ranked obligors, and how many defaults they foresaw."""

from functools import partial

from models.ranking.inference import accuracy_interval
from reports.plots import Absent, Plot, Trace, styled
from reports.sections.view import ModelView, matching


def accuracy_figures(view: ModelView) -> list[Plot | Absent]:
    table, span = view.now("discrimination"), view.calendar.span
    figures: list[Plot | Absent] = [*_pooled_over_time(view), *_cap_curves(view)]
    for horizon, rows in table[~table["cohorts"].isin(["pooled", "weighted"])].groupby("horizon"):
        title = f"Accuracy by cohort, over {span(horizon)}"
        ratio, c = (matching(rows, measure=measure) for measure in ("accuracy_ratio", "harrell_c"))
        if ratio["estimate"].isna().all():
            figures.append(Absent(title, ratio["reason"].iat[-1]))
            continue
        x, level = view.periods(ratio["cohorts"]), view.content.settings["intervals"]["level"]
        # Within one cohort, each default is another obligor's.
        ends = map(
            partial(accuracy_interval, level=level), ratio["estimate"], ratio["std_error"], ratio["defaults"]
        )
        lower, upper = zip(*ends, strict=True)
        traces = [
            Trace("band", x, lower, view.band_label, upper),
            Trace("main", x, ratio["estimate"], "accuracy ratio"),
        ]
        if horizon > 1:  # over one period the two measures are the same
            traces.append(Trace("second", x, c["estimate"], "Harrell's C"))
        gaps = ratio.loc[ratio["reason"] != "", "reason"].value_counts()
        reading = "".join(
            f" Not evaluable in {count} of {len(ratio)} cohorts: {reason}." for reason, count in gaps.items()
        )
        reading = (
            f"How well each {view.calendar.unit}'s forecasts ranked obligors. A lasting fall matters more "
            f"than a dip.{reading}"
        )
        figures.append(
            Plot(
                title,
                traces,
                "accuracy (0 is chance, 1 is perfect)",
                view.calendar,
                x_label="issued in",
                reading=reading,
            )
        )
    return figures


def _pooled_over_time(view: ModelView) -> list[Plot]:
    pooled = matching(view.over_time("discrimination", cohorts="pooled"), measure="accuracy_ratio").dropna(
        subset="estimate"
    )
    if pooled["x"].nunique() < 2:
        return []
    return [
        Plot(
            "Pooled accuracy ratio over time",
            [
                Trace(style, rows["x"], rows["estimate"], view.calendar.span(horizon))
                for style, (horizon, rows) in batch
            ],
            "accuracy ratio (0 is chance, 1 is perfect)",
            view.calendar,
            x_label="as of",
            reading="A falling line means that the model ranks worse than it did. Each point pools the "
            "cohorts that had matured by then, so early points may rest on few.",
        )
        for batch in styled(pooled.groupby("horizon"))
    ]


def _cap_curves(view: ModelView) -> list[Plot]:
    return [
        Plot(
            "CAP curves, pooled",
            [
                *(
                    Trace(style, rows["obligor_share"], rows["default_share"], view.calendar.span(horizon))
                    for style, (horizon, rows) in batch
                ),
                Trace("guide", [0, 1], [0, 1], "chance"),
            ],
            "share of defaults",
            x_label="share of obligors, riskiest first",
            reading="The share of defaults that the riskiest obligors account for. "
            "The higher the curve, the better.",
            scale="shares",
        )
        for batch in styled(view.now("cap").groupby("horizon"))
    ]
