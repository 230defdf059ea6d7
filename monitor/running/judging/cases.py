"""The inquiry into a model's PDs: its inputs, whether a recorded mending moved the PDs, and its case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from math import nan

from models.causes.checks import check_inputs
from models.causes.inputs import Inputs, joined, some_rows
from models.causes.inquiry import Inquiry, Signal
from models.compute.shards import Shards
from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.level import check_level, in_its_group
from models.judging.verdict import Check, ModelVerdict
from models.judging.where import check_groups
from models.remedies.case import Case, case_of
from models.remedies.correction import Correction, RemedyTerm
from models.remedies.mending import Mending, gap_of, on_the_same_obligors, proposed_move
from models.remedies.replay import Remedy
from models.results import Row
from models.sample.cohorts import Cohorts
from models.scenario import EconomySurprise
from monitor.running.judging.evidence import Evidence
from monitor.running.judging.questions import at_horizon
from monitor.running.loading.columns import inputs_of, todays_rows

_MENDED = ("level", "shape", "segment")  # the questions whose reds a mending must earn its way out of
_COMPARED = 50_000  # obligors at most


@dataclass(eq=False)
class Investigation:
    """`inquiry` is into the book that the findings on the PDs rest on."""

    evidence: Evidence
    signals: Sequence[Signal]
    inquiry: Inquiry | None = None

    @cached_property
    def inputs(self) -> Inputs:
        return inputs_of(self.evidence.model, self.evidence.panel, self.evidence.challengers)

    @cached_property
    def surprises(self) -> dict[int, float]:
        evidence, model, as_of = self.evidence, self.evidence.model, self.evidence.panel.as_of
        if not model.kind.follows_paths:
            return {}
        earlier = model.issuing.read(EconomySurprise, as_of - model.judged_window(as_of), as_of - 1)
        return {
            evidence.config.period(row.cohort): row.given_economy / row.expected
            for row in (*EconomySurprise.read(earlier), *evidence.results[EconomySurprise])
            if row.horizon == evidence.horizon and row.given_economy > 0 and not row.extrapolated
        }

    def with_inputs(self, answers: Sequence[Finding], book: Book | None = None) -> list[Finding]:
        """The inputs are tested at the horizon that is judged."""
        book, horizon = book or self.evidence.book, self.evidence.horizon
        found = [in_its_group(each, answers, book.policy) for each in answers]
        if book.sample.horizon != horizon:
            return found
        own = [each for each in answers if each.horizon in (0, horizon)]
        self.inquiry = Inquiry(book.heard, self.inputs, own, self.signals, self.surprises)
        return check_inputs(self.inquiry, book, found, partial(at_horizon, self.evidence, horizon))

    def case(self, findings: Sequence[Finding], *, in_full: bool) -> Case:
        evidence = self.evidence
        inquiry = self.inquiry or Inquiry(evidence.book.heard, self.inputs, (), self.signals, self.surprises)
        today = self._today(evidence.horizon).kept()
        pricing, is_fitted = evidence.config.validation, evidence.model.kind.fit_issues
        return case_of(inquiry, findings, today, pricing, in_full=in_full, is_fitted=is_fitted)

    def despite_restart(self, answers: Sequence[Finding]) -> tuple[list[Finding], list[Mending]]:
        """A red that an approval or a recalibration would end stays, unless the PDs have moved enough. It is
        then judged as if nothing had been recorded.
        """
        evidence, kept, rows = self.evidence, list(answers), list[Mending]()
        is_new = evidence.has_restarted and evidence.restart.cohort >= 0
        waiting = {(each.question, each.horizon) for each in answers if each.colour == "grey"} - {
            (each.question, each.horizon) for each in answers if each.colour == "red"
        }
        standing = [
            each
            for each in self._last(Mending)
            if not each.enough or (not is_new and (each.question, each.horizon) in waiting)
        ]
        reds = [each for each in self._last(Check) if each.colour == "red"] if is_new else []
        asked = {(each.question, each.horizon) for each in standing} | {
            (each.question, each.horizon) for each in reds
        }
        starts = (each.judged_from for each in self._last(ModelVerdict))
        since = [*(each.judged_from for each in standing), *starts, ""][0]
        for horizon, book in evidence.books.items() if evidence.sample.has_pds else ():
            label, inquiry = horizon if len(evidence.books) > 1 else 0, self.inquiry
            if not (questions := [each for each in _MENDED if (each, label) in asked]):
                continue
            whole = replace(
                book, sample=replace(book.sample, since=evidence.config.period(since) if since else -1)
            )
            found = at_horizon(evidence, horizon, [check_level(whole), *check_groups(whole)[0]])
            stays = []
            for finding in self.with_inputs(found, whole):
                earlier = next((each for each in standing if _is_about(each, finding)), None)
                if finding.question in questions and finding.colour in ("red", "amber" if earlier else "red"):
                    if earlier and not is_new:
                        row: Mending | None = self._watched(finding, whole, earlier)
                    else:
                        row = self._compare(finding, whole, since, earlier)
                    rows += [row] if row else []
                    if row and not row.enough:
                        facts = {"row": row, "is_new": row is not earlier}
                        stays.append(replace(finding, remark=Finding("not_mended", facts=facts)))
            kept = [*stays, *(each for each in kept if not any(_gives_way(each, own) for own in stays))]
            self.inquiry = self.inquiry if stays else inquiry
        seen = {(each.question, each.cause, each.horizon) for each in rows}
        rows += [
            each for each in standing if each.enough and (each.question, each.cause, each.horizon) not in seen
        ]
        return kept, rows

    def _compare(self, finding: Finding, book: Book, since: str, earlier: Mending | None) -> Mending | None:
        """A change may be recorded late, so a step of the last year counts too, if it has lasted."""
        sample, first = book.sample, self.evidence.restart.cohort
        issued = [each for each in sample.periods if sample.sums[each].rows[0]]
        if not (gap := gap_of(finding, book)) or not (
            old := [each for each in issued if sample.since <= each < first]
        ):
            return None
        if earlier and earlier.moved > 0:  # two small steps add up
            gap = replace(gap, needed=gap.needed / earlier.moved, least=gap.least / earlier.moved)
        new = next((each for each in issued if each >= first), sample.as_of)
        cohort = cache(partial(self._cohort, book, _COMPARED / sample.sums[old[-1]].rows[0]))
        chosen = [each.remedy for each in self._last(Remedy) if each.chosen]
        correction = Correction.stored([each for each in self._last(RemedyTerm) if each.remedy in chosen])

        def between(one: int, other: int) -> Mending:
            before, after = on_the_same_obligors(cohort(one), cohort(other))
            moved = gap.move(before, after) if len(after) else nan
            enough = gap.is_closed(moved, proposed_move(gap, before, correction), book.policy.tolerance)
            about = finding.question, finding.subject, finding.cause, finding.horizon
            return Mending(*about, gap.needed, moved, enough, sample.label(one), sample.label(other), since)

        row, oldest = between(old[-1], new), first - sample.calendar.per_year - 1
        oldest = max(oldest, self.evidence.config.period(earlier.new)) if earlier else oldest
        steps = [] if row.enough else list(pairwise(each for each in old if each >= oldest))
        lasting = (between(one, new) for one, other in reversed(steps) if between(one, other).enough)
        return next((each for each in lasting if each.enough), row)

    def _watched(self, finding: Finding, book: Book, row: Mending) -> Mending:
        """Until the defaults confirm a change, the old PDs could come back unseen."""
        sample, gap = book.sample, gap_of(finding, book)
        issued = [each for each in sample.periods if each < sample.as_of and sample.sums[each].rows[0]]
        if not (row.enough and gap and issued):
            return row
        cohort = partial(self._cohort, book, _COMPARED / sample.sums[issued[-1]].rows[0])
        before, after = on_the_same_obligors(cohort(issued[-1]), cohort(sample.as_of))
        return row.after(gap.move(before, after), sample.label(sample.as_of)) if len(after) else row

    def _cohort(self, book: Book, share: float, period: int) -> Cohorts:
        """A share of its obligors, each named by its place."""
        is_today = period == book.sample.as_of
        rows = self._today(book.sample.horizon) if is_today else book.sample.issued
        take = partial(some_rows, share, book.groupings, None if is_today else self.inputs.read)
        return joined(self.inputs.beside(rows.view(lambda own: own.between(period, period + 1))).sum(take))

    def _today(self, horizon: int) -> Shards[Cohorts]:
        evidence = self.evidence
        forecasts = {evidence.model.name: evidence.forecast}
        forecasts |= {name: each.forecast for name, each in evidence.challengers.items()}
        groupings = evidence.book.groupings
        return todays_rows(evidence.config, evidence.panel, forecasts, horizon, groupings, self.inputs.names)

    def _last(self, table: type[Row]) -> list[Row]:
        """Of the period before, also if that was run with another version of the model."""
        model, before = self.evidence.model, self.evidence.panel.as_of - 1
        runs = model.issuing if model.issuing.runs(before, before) else model.named
        return table.read(runs.read(table, before, before))


def mendings_told(rows: Sequence[Mending]) -> Iterator[Finding]:
    return (Finding("mended", facts={"row": each}) for each in rows if each.enough)


def _is_about(row: Mending, finding: Finding) -> bool:
    return (row.question, row.cause) == (finding.question, finding.cause)


def _gives_way(finding: Finding, standing: Finding) -> bool:
    is_same = finding.cause == standing.cause or finding.colour not in ("red", "amber")
    return (finding.question, finding.horizon) == (standing.question, standing.horizon) and is_same
