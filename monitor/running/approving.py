"""`approve` and `recalibrated`: the two decisions after which a model is judged anew."""

from charts.kinds import ALL_CHARTS
from models.protocol import hazard_of
from monitor.alerts.deciding import close_for_model
from monitor.archive.publishing import Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.running.loading.restarts import RECALIBRATE, recalibration_subject
from monitor.running.loading.stored import DatedFit, StoredRuns, reference_in_force
from monitor.running.period_run import PeriodRunner
from monitor.running.recording.run import keep_reference
from monitor.store.ledger import Record, config_of, period_in_hand, run_of
from monitor.store.lineage import runs_alike
from monitor.store.store import Store

_COMPARED = ("pd_level", "pd_shape", "pd_segment")
_ABOUT_THE_PDS = (*_COMPARED, "ranking", "accuracy_fall")


def approve_fit(store: Store, config: Config, model: str, as_of: str | None, signature: Signature) -> str:
    """Returns what happened, in words."""
    fit, version = fit_as_of(store, config, model, as_of)
    label = config.calendar.label(fit.period)
    if isinstance(reason := hazard_of(fit.fit, "default", 0, "it"), str):
        raise UsageError(f"The fit as of {label} cannot be the reference, as {reason}.")
    with archiving(store):
        keep_reference(store, config, model, version, fit.period, store.results.put(fit.content), signature)
        why = f"the fit as of {label} was approved: {signature.reason}"
        closed, left = close_for_model(store, config, model, (*ALL_CHARTS, *_ABOUT_THE_PDS), signature, why)
        details = {
            "model": model,
            "version": version,
            "as_of": label,
            "stored": [fit.digest],
            "closed_alerts": [each.id for each in closed],
        }
        record_decision(store, config, "approve", f"the fit of {model} as of {label}", signature, details)
    unchanged = ""
    if not config.models[model].build().fit_issues:
        unchanged = " This does not change the model's own PDs: if they were wrong, they will turn red again."
    return (
        f"The fit of {model} as of {label} is now the reference; its charts restart with the next "
        f"run. Only the PDs from then on are judged.{_closing(closed, left)}{unchanged}"
    )


def record_recalibration(
    store: Store, config: Config, model: str, first: str | None, signature: Signature
) -> str:
    """`first` is the first period with the new PDs. Returns what happened, in words."""
    config.require_model(model)
    coming = period_in_hand(store, config)
    period = coming if first is None else config.period(first)
    label = config.calendar.label(period)
    if period > coming:
        raise UsageError(
            f"{label} is after the next period to be run, {config.calendar.label(coming)}. Record the "
            "recalibration once its PDs are in use."
        )
    with archiving(store):
        why = f"its PDs were recalibrated from {label} on: {signature.reason}"
        closed, left = close_for_model(store, config, model, _ABOUT_THE_PDS, signature, why)
        details = {"model": model, "from": label, "closed_alerts": [each.id for each in closed]}
        record_decision(store, config, RECALIBRATE, recalibration_subject(model, label), signature, details)
    judged = f"From the next run on, only the PDs of {model} from {label} on are judged."
    return judged + _closing(closed, left)


def _closing(closed: list[Record], left: list[Record]) -> str:
    compared = [each for each in (*closed, *left) if each.severity == "red" and each.rule in _COMPARED]
    sentences = (
        (closed, " Closed {}."),
        (left, " Left {} open, since a second person must close what you own or have owned."),
        (
            compared,
            " The next run compares the new PDs with the old ones, and reopens {} if they moved too little.",
        ),
    )
    return "".join(sentence.format(_named(found)) for found, sentence in sentences if found)


def _named(found: list[Record]) -> str:
    return f"{'alerts' if len(found) > 1 else 'alert'} {', '.join(str(each.id) for each in found)}"


def fit_as_of(store: Store, config: Config, model: str, as_of: str | None) -> tuple[DatedFit, int]:
    """The fit on that period's window, and the model's version. One that `on_signal` skipped is made now."""
    config.require_model(model)
    run = run_of(store, config, as_of)
    version = reference_in_force(store, config, model, run.period).version
    own = runs_alike(store, config, model, config.continues, version)
    earlier = StoredRuns(store, config.models[model].build(), own)
    if (stored := earlier.run(run.period)) is None:
        raise UsageError(
            f"{model}, as it is defined now, was not run in {config.calendar.label(run.period)}. "
            "Choose a later period, or run the next one first."
        )
    if stored.fitted == run.period:
        return earlier.fit(stored.fit, run.period), version
    runner = PeriodRunner(store, config_of(store, run), run.data_version).model_runner(model, version)
    return runner.fits.refit(runner.model.panels(run.period)), version
