"""Power-system reliability simulation. `run` runs a study; the rest is for plugins and systems."""

from relsim_framework._common.arrays import CELLS, HOURS_PER_YEAR, Bools, Floats, Ints, ranges
from relsim_framework._common.clock import check_time, seconds_left, time_limit
from relsim_framework._common.errors import (
    InputError,
    OutOfTime,
    RunError,
    listing,
    located,
    suggest,
)
from relsim_framework._common.files import write_csv, write_file
from relsim_framework._common.options import option
from relsim_framework._common.text import read_text
from relsim_framework._plugins.bases import (
    Answer,
    CasePlugin,
    EvaluatorPlugin,
    ExecutorPlugin,
    ModelPlugin,
    Plan,
    ReaderPlugin,
    RecorderPlugin,
    SamplerPlugin,
    StrategyPlugin,
    Workers,
)
from relsim_framework._plugins.hooks import hookimpl
from relsim_framework._plugins.protocols import (
    Chronological,
    Evaluator,
    Following,
    Graded,
    Instantaneous,
    Pooled,
    RatingSensitive,
    Sampler,
    Solvable,
)
from relsim_framework._plugins.registry import Registry
from relsim_framework._random.processes import (
    Chain,
    Events,
    Horizon,
    Normal,
    Observable,
    Process,
    Simulable,
)
from relsim_framework._random.streams import Streams, stream_key
from relsim_framework._results.estimates import Breakdown, Estimate
from relsim_framework._results.outcomes import TOLERANCE_MW, Losses, Outcome
from relsim_framework._results.result import Result
from relsim_framework._results.tally import Largest, Sums, Tally
from relsim_framework._simulation.batches import Progress
from relsim_framework._simulation.run import Interrupted, run
from relsim_framework._simulation.summary import answer_of
from relsim_framework._study.loading import load_study, load_system
from relsim_framework._study.problem import Problem
from relsim_framework._study.study import Study
from relsim_framework._system.elements import Branch, Bus, Component, Generator, Link, Storage
from relsim_framework._system.samples import Paths, Samples, Spells, States
from relsim_framework._system.system import System

__all__ = [
    "CELLS",
    "HOURS_PER_YEAR",
    "TOLERANCE_MW",
    "Answer",
    "Bools",
    "Branch",
    "Breakdown",
    "Bus",
    "CasePlugin",
    "Chain",
    "Chronological",
    "Component",
    "Estimate",
    "Evaluator",
    "EvaluatorPlugin",
    "Events",
    "ExecutorPlugin",
    "Floats",
    "Following",
    "Generator",
    "Graded",
    "Horizon",
    "InputError",
    "Instantaneous",
    "Interrupted",
    "Ints",
    "Largest",
    "Link",
    "Losses",
    "ModelPlugin",
    "Normal",
    "Observable",
    "OutOfTime",
    "Outcome",
    "Paths",
    "Plan",
    "Pooled",
    "Problem",
    "Process",
    "Progress",
    "RatingSensitive",
    "ReaderPlugin",
    "RecorderPlugin",
    "Registry",
    "Result",
    "RunError",
    "Sampler",
    "SamplerPlugin",
    "Samples",
    "Simulable",
    "Solvable",
    "Spells",
    "States",
    "Storage",
    "StrategyPlugin",
    "Streams",
    "Study",
    "Sums",
    "System",
    "Tally",
    "Workers",
    "answer_of",
    "check_time",
    "hookimpl",
    "listing",
    "load_study",
    "load_system",
    "located",
    "option",
    "ranges",
    "read_text",
    "run",
    "seconds_left",
    "stream_key",
    "suggest",
    "time_limit",
    "write_csv",
    "write_file",
]
