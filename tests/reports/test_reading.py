"""What a validator, a committee and an auditor do with the demo's archive, in a real browser."""

import re
import shutil

import pandas as pd
import pytest

pytestmark = pytest.mark.slow
SOUTH = "The PDs for region=south are too low"
# Each visible text's size in points, with that of a figure as it is scaled.
SIZES = """() => {
    const sizes = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
        const parent = walker.currentNode.parentElement;
        if (!walker.currentNode.data.trim() || !parent.checkVisibility()) continue;
        sizes.push(0.75 * parseFloat(getComputedStyle(parent).fontSize) * (parent.getScreenCTM?.().a ?? 1));
    }
    return sizes;
}"""
# The least contrast of a text or a line with the page, by the WCAG's formula.
CONTRAST = """() => {
    const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((each) => each / 255)
        .map((each) => (each < 0.04045 ? each / 12.92 : ((each + 0.055) / 1.055) ** 2.4))
        .reduce((sum, each, place) => sum + each * [0.2126, 0.7152, 0.0722][place], 0.05);
    const paper = light(getComputedStyle(document.body).backgroundColor);
    const parts = { color: "p, a, td, small, .tag", fill: "svg text", stroke: ".main, .second, .limit" };
    const inks = Object.entries(parts).flatMap(([key, own]) =>
        [...document.querySelectorAll(own)].map((each) => getComputedStyle(each)[key]));
    return [paper, Math.min(...inks.map(light).map((ink) => Math.max(ink / paper, paper / ink)))];
}"""


def report(demo, as_of="2025-06"):
    return demo.var / "archive" / as_of / "r1/report.html"


def test_it_opens_short(visit, demo):
    page = visit(report(demo))
    assert len(page.locator("body").inner_text().split()) <= 1500
    assert page.evaluate("document.documentElement.scrollHeight") <= 8000
    for screen in page.locator("#screens article").all():
        assert screen.bounding_box()["height"] < 800
        defaults, chart, ranking = screen.locator("figure:visible").all_inner_texts()
        assert "90% interval" in defaults and "MEWMA" in chart and "Harrell's C" in ranking


def test_page_one_has_the_stored_figures_the_money_and_the_owners(visit, demo):
    page = visit(report(demo))
    figures = demo.table("key_figures", "2025-06", model="legacy", sample="latest_cohort").set_index("figure")
    rate, pd_, ratio = (figures.loc[each] for each in ("default_rate", "mean_pd", "accuracy_ratio"))
    cells = [
        " ".join(each.split())
        for each in page.locator(".page-one tbody tr").first.locator("th, td").all_inner_texts()
    ]
    cost = demo.table("costs", "2025-06", model="legacy", subject="portfolio").iloc[0]
    assert cells[:5] == [
        "legacy",
        "Action needed",
        f"{pd_.value:.2%} was {pd_.previous:.2%}",
        f"{rate.value:.2%} was {rate.previous:.2%} limit {pd_.value / 1.25:.2%} to {pd_.value * 1.25:.2%}",
        f"{ratio.value:.2f} was {ratio.previous:.2f} limit 0.30",
    ]
    assert cells[6].startswith(
        f"+{(cost.remedied_loss - cost.expected_loss) / 1e6:.2f} million expected loss"
    )
    assert page.locator(".page-one tr", has_text="intensity").locator(".beyond-limit").count() == 2
    assert not page.locator(".page-one tr", has_text="factor").locator(".beyond-limit").count()
    alert = demo.table("alerts", model="legacy", rule="pd_segment").iloc[0]
    assert page.locator("#open tr", has_text=SOUTH).inner_text().split()[-3:] == [
        *alert.owner.split(),
        alert.due,
    ]
    assert "closed alert 1 on scorecard" in page.locator("#changes").inner_text()


def test_a_finding_leads_to_its_segments_trend_and_only_that_segment_is_bold(visit, demo):
    page = visit(report(demo))
    page.locator("#open").get_by_role("link", name=SOUTH).click()
    block = page.locator(":target")
    assert all(
        each in block.inner_text() for each in ("Why.", "Cost.", "What to do.", "Trend of region=south")
    )
    assert block.locator("svg.plot").is_visible()
    page.goto(f"{page.url.partition('#')[0]}#defaults-2")
    groups = page.locator("#defaults-2 ~ .scroll").first
    assert groups.locator("tr.off td:first-child").all_inner_texts() == ["region=south"]
    assert groups.locator("tbody tr:visible").first.inner_text().startswith("region=south")


@pytest.mark.parametrize(
    ("title", "table", "column", "rows"),
    [
        ("Slopes chart of defaults (MEWMA)", "charts", "statistic", {"chart": "slopes", "exit": "default"}),
        (
            "dtd: effect on default",
            "coefficients",
            "estimate",
            {"term": "dtd", "exit": "default", "forward": 0},
        ),
    ],
)
def test_a_months_value_shows_on_pointing_and_by_keyboard(visit, demo, title, table, column, rows):
    page = visit(report(demo))
    page.get_by_role("button", name="Unfold everything").click()
    figure = page.locator("#verdicts-3 figure, #coefficients figure", has_text=title).first
    stored = demo.table(table, model="intensity", **rows).set_index("as_of")[column]

    def assert_shows(month):
        first, *values = figure.locator("output").inner_text().splitlines()
        value = next(each for each in values if each.startswith(("statistic", "rolling estimate")))
        assert first.endswith(month) and float(value.split()[-1]) == pytest.approx(stored[month], rel=1e-3)

    tick = figure.locator("svg.plot text", has_text="2024-10")
    tick.scroll_into_view_if_needed()
    box = tick.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] - 40)
    assert_shows("2024-10")
    page.mouse.move(0, 0)
    assert figure.locator("output").inner_text() == ""
    figure.get_by_text("CSV").focus()
    for key in ("Shift+Tab", "End", "ArrowLeft", "ArrowLeft"):
        page.keyboard.press(key)
    assert_shows("2025-04")


def test_an_auditor_opens_an_earlier_month_and_comes_back(visit, demo):
    page = visit(demo.var / "archive/index.html")
    assert page.locator("table").first.locator("td:first-child a").count() == 16
    page.get_by_role("link", name="2024-10", exact=True).click()
    text = page.locator("main").inner_text()
    assert "This page was made later" in text and "the effect of dtd on defaults has weakened" in text
    assert not re.search(r"\b2025-|Risk Modelling", page.locator("main").text_content())  # nothing of later
    page.get_by_role("link", name="Back to 2024-09").click()
    assert page.title() == "Simulated portfolio: 2024-09"
    page.get_by_role("link", name="All periods").click()
    assert page.title() == "Simulated portfolio: archive"


def test_a_mailed_copy_has_no_dead_links(visit, demo, tmp_path):
    assert visit(report(demo)).locator("nav .archived").is_visible()
    assert (
        not visit(shutil.copy(report(demo), tmp_path / "report.html")).locator("nav .archived").is_visible()
    )


def test_a_caption_is_true_of_its_figure(visit, demo):
    page = visit(report(demo))
    flows = demo.table("flows", "2025-06", model="legacy")
    above, below = (
        (flows["observed"] > 1.25 * flows["expected"]).sum(),
        (flows["observed"] < 0.8 * flows["expected"]).sum(),
    )
    caption = page.locator("figure", has_text="(legacy). Defaults against the PDs as issued").text_content()
    assert (
        above > 10 and f"Of {len(flows)} bars, {above} lie above the tolerance and {below} below." in caption
    )
    scores = demo.table("interval_scores", "2025-06", model="intensity", horizon=1, segment="portfolio")
    first = demo.table("charts", model="intensity", chart="slopes", exit="default", signal=True)[
        "as_of"
    ].min()
    ratio = demo.table(
        "key_figures", "2025-06", model="intensity", sample="latest_cohort", figure="accuracy_ratio"
    )
    assert page.locator("#verdicts-3 .reading").all_inner_texts() == [
        f"Inside the interval: {scores['covered'].sum()} of {len(scores)}.",
        f"It has signalled since {first}.",
        f"The ratio of 2024-06 is {ratio['value'].item():.2f}.",
    ]


def test_no_figure_of_the_appendix_repeats_another(visit, demo):
    links = visit(report(demo)).eval_on_selector_all(
        "figure",
        "all => all.map(each => [each.querySelector('a').href, each.firstChild.textContent])",
    )
    figures = pd.DataFrame(links, columns=["numbers", "caption"])
    figures["model"] = figures["caption"].str.extract(r"^Figure \d+ \((\w+)\)")
    in_front, appendix = (figures[figures["model"].isna() == each] for each in (True, False))
    assert not appendix.duplicated(["model", "numbers"]).any()
    assert len(in_front) > 12 and not appendix["numbers"].isin(in_front["numbers"][:12]).any()


@pytest.mark.parametrize("width", [1280, 800, 375])
def test_the_overview_has_the_worst_model_first_and_linked(visit, demo, archive, tmp_path, width):
    demo.cli("overview", archive.project.path, demo.path, "--out", out := tmp_path / "overview.html")
    page = visit(out, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    cells = "all => all.every(each => each.scrollWidth <= each.clientWidth + 1)"
    assert page.eval_on_selector_all(".inventory :is(th, td)", cells)
    verdicts = [each.splitlines()[0] for each in page.locator(".inventory td:nth-child(2)").all_inner_texts()]
    assert verdicts == [*["Action needed"] * 3, "Not evaluable", "Holds"]
    assert page.locator(".inventory th a").count() == 5
    assert page.locator(".inventory .strip span:not(.unrun)").count() == 0
    page.locator(".inventory th a").first.click()
    assert page.locator(":target h3").inner_text().startswith("intensity")


@pytest.mark.parametrize("as_of", ["2025-05", "2025-06"])
def test_no_printed_text_is_under_seven_points(visit, demo, as_of):
    page = visit(report(demo, as_of), 695)  # A4 less its margins
    page.get_by_role("button", name="Unfold everything").click()
    page.emulate_media(media="print")
    assert min(page.evaluate(SIZES)) >= 7 and page.evaluate("document.documentElement.scrollWidth") <= 695


def test_the_summary_prints_on_two_pages_and_the_folded_appendix_on_none(visit, demo):
    page = visit(report(demo))

    def pages():
        return len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True)))

    assert pages() <= 5
    page.evaluate("document.querySelector('#screens').remove()")
    assert pages() == 2


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("name", ["2025-06/r1/report.html", "index.html"])
def test_both_themes_are_readable_and_fit_a_phone(visit, demo, name, scheme):
    page = visit(demo.var / "archive" / name, 375, color_scheme=scheme)
    paper, contrast = page.evaluate(CONTRAST)
    assert (paper < 0.1) == (scheme == "dark") and contrast >= 4.5
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.emulate_media(media="print")
    assert page.evaluate(CONTRAST)[0] > 1
