"""Put every single and double branch outage of the RTS-79 to both AC evaluators."""

from relsim_ac import AcOpf, AcPf

from relsim_framework import load_study
from tests.ac_peer import branch_outages

print("| Load | Evaluator | Losses | Solver failures | Most lost, MW |")
print("| --- | --- | --- | --- | --- |")
for scale in 1, 0.6, 0.34:
    table = {"case": "rts79", "load": "peak", "load_scale": scale}
    system = load_study({"system": table, "evaluator": {"name": "ac-pf"}}).system
    states = branch_outages(system)[1]
    for name, plugin in ("ac-opf", AcOpf(screens=False)), ("ac-pf", AcPf()):
        outcome = plugin.build(system).evaluate(states)
        figures = outcome.loss.sum(), outcome.failed.sum(), round(outcome.total_mw.max())
        print(f"| {scale:.0%} | `{name}` |", " | ".join(map(str, figures)), "|", flush=True)
