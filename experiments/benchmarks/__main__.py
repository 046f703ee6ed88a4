"""`python -m experiments.benchmarks NAME [ARGUMENTS]` runs one benchmark."""

import runpy
import sys

BENCHMARKS = {
    "people": ("people.run", "regret on simulated people, beside the peers"),
    "answers": ("people.real", "log loss on real answers, and a study replayed on them"),
    "claims": ("people.studies", "whether a study's error bars hold, and what anchors cost"),
    "failures": ("people.failures", "options that fail: our second model beside CrashPBO's rule"),
    "samples": ("people.samples", "regret by samples made: reuse, batches, a start, a mixture"),
    "pipeline": ("people.pipeline", "many questions at once, a context, and earlier people"),
    "grid": ("people.grid", "every kind of answer, by raters and sizes, beside simple rivals"),
    "rankings": ("people.rankings", "aiming at the order, intervals, and real files' rankings"),
    "effects": ("people.effects", "a side's advantage and a length effect, taken out of votes"),
    "panels": ("people.panels", "raters together and alone, guessers, and real panels"),
    "crowd": ("speed.crowd", "thirty raters on one server, which is then killed"),
    "week": ("people.week", "a week of runs and answers about their outcomes"),
    "speed": ("speed.compare", "a round's time, beside BoTorch and optuna-dashboard"),
    "arithmetic": ("speed.arithmetic", "how far that is from the processor's limit"),
    "kernels": ("speed.kernels", "the kernels of a compiled run, by their source"),
    "scale": ("speed.scale", "time and memory at larger sizes"),
    "inputs": ("speed.inputs", "a question in 50 and in 500 inputs"),
    "studies": ("speed.studies", "a study's waits, kills, and the candies"),
    "items": ("speed.items", "many answers about a catalogue, beside choix"),
    "votes": ("speed.votes", "`jaxpbo rank` as a whole process, beside evalica"),
    "ranks": ("regret.ranks", "every method over the test functions"),
    "unseen": ("regret.unseen", "`default` and BoTorch on functions that no tuning saw"),
    "settings": ("regret.settings", "the settings that the recipes share"),
    "search": ("regret.search", "our search beside SciPy's"),
    "peer": ("peers.duels", "BoTorch or optuna-dashboard alone, in the peers' environment"),
}

if len(sys.argv) < 2 or sys.argv[1] not in BENCHMARKS:
    listed = (f"  {name:<12}{about}" for name, (_, about) in BENCHMARKS.items())
    sys.exit("\n".join([__doc__, *listed]))
module, _ = BENCHMARKS[sys.argv.pop(1)]
runpy.run_module(f"{__package__}.{module}", run_name="__main__", alter_sys=True)
