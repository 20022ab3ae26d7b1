"""Which variant won, by how much, and how sure that is, in words."""

from .._conditions import HARDWARE
from .._metrics import PRIMARY
from .._pairing import Pairs
from .._text import cell, interval
from .data import PHASE_2, TOTAL_TIME, conversion_note, usable
from .race import Duel, Race

_FEW_PAIRS = 10
# For the better and the worse: on a protocol's metric, and on success.
_ON_METRIC = {
    "prediction": ("predicts earlier", "predicts later"),
    "crossover": ("needs fewer iterations", "needs more iterations"),
    "solve": ("is faster", "is slower"),
}
_SOLVES = "solves more problems", "solves fewer problems"
_SCORES = "has a score on more problems", "has a score on fewer problems"


def _on_success(duel: Duel, kind: str) -> tuple[str, str]:
    more, fewer = _SCORES if kind == "prediction" else _SOLVES
    within = f" within {duel.limit:g} s" if duel.limit else ""
    return more + within, fewer + within


def findings(duel: Duel, kind: str) -> str:
    """What is clear of a variant, against the reference."""
    both = (duel.on_metric, _ON_METRIC[kind]), (duel.on_success, _on_success(duel, kind))
    return ", ".join(words[sign < 0] for sign, words in both if sign) or "–"


def allowance(race: Race) -> str:
    tests = "testing success as well"
    if race.family == 1:
        return tests
    which = "comparisons with the baseline" if race.baseline else "pairs of variants"
    return f"{race.family:,} {which}, and for {tests}"


def answer(race: Race) -> tuple[str, str]:
    """A headline, and the figures behind it."""
    if usable(race.trials, race.kind).empty:
        counts = race.trials["status"].value_counts().items()
        statuses = ", ".join(f"{count} {status}" for status, count in counts)
        return "No trial has a result to compare.", f"Statuses: {statuses}."
    if not (duels := _decisive(race)):
        return _alone(race)
    details = [_figures(race, duel) for duel in duels]
    named = {race.reference, *(duel.name for duel in duels)}
    others = [d for d in race.duels if d.name not in named and d.on_metric + d.on_success < 0]
    if others and not duels[0].is_clear:
        details.append(f"{race.reference} is clearly ahead of {', '.join(d.name for d in others)}.")
    if race.family > 1:
        details.append(f"The verdict allows for {allowance(race)}.")
    return headline(race), " ".join(details) + conversion_note(race.of(list(named)))


def headline(race: Race) -> str:
    """For a race of at least two methods."""
    duels = _decisive(race)
    sentences = [_sentence(race, duel) for duel in duels if duel.is_clear]
    if not duels[0].is_clear:
        two = " and ".join(sorted([duels[0].name, race.reference], key=race.order.index))
        sentences.append(f"No clear {'difference' if sentences else 'winner'} between {two}.")
    return " ".join(sentences)


def _decisive(race: Race) -> list[Duel]:
    """The best rival's duel, and the first that the reference clearly loses on each count."""
    duels = [duel for duel in race.duels if duel.name not in race.oracles]
    lost = [d for d in duels if d.on_metric > 0][:1] + [d for d in duels if d.on_success > 0][:1]
    return list({duel.name: duel for duel in duels[:1] + lost}.values())


def _alone(race: Race) -> tuple[str, str]:
    metric, own = PRIMARY[race.kind], race.of([race.reference])
    good = usable(own, race.kind)
    success = f"Solved: {race.reference} {len(good)} of {len(own)}. " * (race.kind != "prediction")
    mean = cell(float(good[metric.column].astype(float).mean()))
    return (
        f"Only {race.reference} was run{', beside an oracle' * bool(race.duels)}.",
        f"{success}Mean {metric.words.removeprefix('mean ')}: {mean}.{conversion_note(own)}",
    )


def _sentence(race: Race, duel: Duel) -> str:
    names, counts = [duel.name, race.reference], list(duel.successes)
    sign = duel.on_success or duel.on_metric
    (winner, loser), (won, lost) = names[::sign], counts[::sign]
    better, pairs = _ON_METRIC[race.kind][0], duel.pairs.kept.shape[1]
    phases = " in both phases together" * (race.kind == "crossover")
    if not duel.on_success:
        text = f"{winner} {better} than {loser}{phases}"
        text += f", on only {pairs} problems" * (pairs < _FEW_PAIRS)
        verb = "has a score on" if race.kind == "prediction" else "solved"
        text += f", but {verb} {won} problems against {lost}" * (won < lost)
    else:
        text = f"{winner} {_on_success(duel, race.kind)[0]} than {loser}"
        if duel.on_metric == sign:
            text += f", and {better}{phases}"
        elif duel.on_metric:
            text += f", but {loser} {better}{phases} where both succeed"
    unlike = race.grid.unlike(names)
    hardware = " and ".join(words for name, words in HARDWARE.items() if name in unlike)
    if hardware and race.kind == "solve":
        text += f"; they ran on different {hardware}, which may be the cause"
    return f"{text}."


def _figures(race: Race, duel: Duel) -> str:
    metric, pairs, (ours, theirs) = PRIMARY[race.kind], duel.pairs, duel.successes
    shared, count, parts = int(pairs.shared.sum()), pairs.kept.shape[1], []
    if race.kind != "prediction" or min(ours, theirs) < shared:
        label = "Scored" if race.kind == "prediction" else "Solved"
        if duel.limit:
            label += " at a common time limit"
        parts.append(
            f"{label}: {duel.name} {ours} of {shared}, {race.reference} {theirs} of {shared}."
        )
    if not count:
        return " ".join([*parts, "They have no result on a problem in common."])
    better, worse = ("faster", "slower") if metric.geometric else ("better", "worse")
    words = ("geometric mean " * metric.geometric + metric.words).capitalize()
    sure = f"95% interval {interval(*pairs.ratio_interval)}"
    if count < race.needed:
        sure = f"an interval takes {race.needed} problems"
    wins, ties, losses = pairs.record(metric.higher_is_better)
    parts.append(
        f"{words}: {_means(pairs, f' for {duel.name}')} ({sure}). {duel.name} is {better} on "
        f"{wins} of {count} problems, level on {ties} and {worse} on {losses}."
    )
    if race.kind == "crossover":
        parts.append(
            f"By the paper's count, phase 2 alone: {_means(race.pairs(duel.name, PHASE_2))}. In "
            f"total time the ratio is {cell(race.pairs(duel.name, TOTAL_TIME).ratio)}."
        )
    return " ".join(parts)


def _means(pairs: Pairs, whose: str = "") -> str:
    ours, theirs = map(cell, pairs.means)
    return f"{ours}{whose} against {theirs}, a ratio of {cell(pairs.ratio)}"
