"""What a filter does to the test set, as against what it does to the model."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from windfatigue.prediction.metrics import damage_of
from windfatigue.studies.evidence import Contender, Evidence, Trial, applied, mean
from windfatigue.studies.sections import Estimate, Section, Table, Text, joined, number


def analyse(evidence: Evidence) -> Section:
    own = {
        each.name: Trial(each.tested(evidence.turbines), evidence.targets)
        for each in evidence.contenders
    }
    by_size = sorted(evidence.contenders, key=lambda each: len(own[each.name].rows))
    strictest, loosest = by_size[0], by_size[-1]
    widest = own[loosest.name]
    r2 = {
        each.name: {
            "own": mean(own[each.name].scores(each.predictions)["r2"][:, evidence.judged]),
            "common": evidence.r2(each),
            "widest": _on_widest(each, loosest, widest, evidence.judged),
        }
        for each in evidence.contenders
    }
    dels = [name for name, column in evidence.targets.items() if column.is_del]
    lost = {name: _damage_left_out(widest, trial, dels) for name, trial in own.items()}
    scores = Table(
        "R² of the same models on different test rows. Compare down a column only if its rows are "
        "the same",
        ["variant", "own test rows", "on its own rows", "on the common rows", "on the widest set"],
        [
            [name, f"{len(own[name].rows):,}", *(f"{value:.3f}" for value in values.values())]
            for name, values in r2.items()
        ],
    )
    removed = Table(
        "What each variant leaves out of the widest set",
        ["variant", "rows", *(f"damage of {name}" for name in dels)],
        [
            [
                name,
                f"{1 - widest.rows.table.index.isin(trial.rows.table.index).mean():.1%}",
                *(number(share, ".1%") for share in lost[name].values()),
            ]
            for name, trial in own.items()
        ],
    )
    text = Text(
        "A filter removes test rows as well as training rows, so a score on a variant's own rows "
        f"mixes the model with the test. The widest set is the test rows of “{loosest.name}”: "
        "what a model meets when it is run on all the data, as summing a turbine's damage needs."
    )
    findings = []
    if len(own[strictest.name].rows) < len(widest.rows):
        before, after = (number(r2[loosest.name][key].value, ".3f") for key in ("own", "common"))
        findings.append(
            f"A score depends on its test rows: the one model “{loosest.name}” has "
            f"an R² of {before} on its own {len(widest.rows):,} test rows, and of {after} on the "
            f"{len(evidence.common.rows):,} that every filter keeps. So only scores on the same "
            "rows say which model is better."
        )
        shares = [f"{number(v, '.1%')} for {name}" for name, v in lost[strictest.name].items()]
        if shares and (wide := r2[strictest.name]["widest"]).value is not None:
            findings.append(
                f"Run on all {len(widest.rows):,} rows, “{strictest.name}” has an R² of "
                f"{wide:.3f}. The share of the damage in the rows it removes is {joined(shares)}."
            )
    numbers = {
        name: {
            "test_rows": len(own[name].rows),
            "r2": {key: asdict(value) for key, value in r2[name].items()},
            "damage_left_out": lost[name],
        }
        for name in own
    }
    parts: list[Text | Table] = [text, scores, removed]
    return Section("The same models on other test rows", findings, parts, numbers)


def _on_widest(
    contender: Contender, loosest: Contender, widest: Trial, judged: list[int]
) -> Estimate:
    """Undefined if the model may have been fitted on some of those rows, or lacks their inputs."""
    predictions, split = loosest.predictions, contender.plan.config.split
    if contender is not loosest:
        if split.method == "kfold" or split != loosest.plan.config.split:
            return Estimate(None)
        predictions = pd.concat(
            applied(contender.fits[t].predictor, contender.plan, loosest.fits[t].tested.table.index)
            for t in widest.rows.turbines
        )
    if not widest.rows.table.index.isin(predictions.index).all():
        return Estimate(None)
    return mean(widest.scores(predictions)["r2"][:, judged])


def _damage_left_out(widest: Trial, own: Trial, dels: list[str]) -> dict[str, float | None]:
    removed = ~widest.rows.table.index.isin(own.rows.table.index)
    shares: dict[str, float | None] = {}
    for name in dels:
        damage = damage_of(widest.rows.values([name])[:, 0], widest.targets[name])
        shares[name] = float(np.sum(damage[removed]) / damage.sum()) if damage.any() else None
    return shares
