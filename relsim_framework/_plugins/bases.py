"""The base class of each kind of plugin. A subclass's attrs fields are its options."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from attrs import field, frozen

from relsim_framework._common.arrays import Floats
from relsim_framework._common.options import option
from relsim_framework._plugins.protocols import Evaluator, Sampler
from relsim_framework._random.processes import Horizon, Process
from relsim_framework._random.streams import Streams
from relsim_framework._results.estimates import Breakdown, Estimate
from relsim_framework._results.outcomes import Losses
from relsim_framework._results.tally import Tally
from relsim_framework._system.samples import Samples
from relsim_framework._system.system import System

if TYPE_CHECKING:
    from relsim_framework._study.problem import Problem


class Plugin:
    """What all kinds share: the capabilities that decide what combines with what."""

    provides: ClassVar[tuple[type, ...]] = ()
    """Capabilities of what it builds."""
    needs: ClassVar[tuple[type, ...]] = ()
    """Capabilities that the study's sampler or evaluator must provide."""


@frozen(kw_only=True)
class ModelPlugin(Plugin, ABC):
    """How some components, or loads, behave."""

    acts_on: ClassVar[Literal["components", "buses"]] = "components"
    overlay: ClassVar[bool] = False
    """Whether it acts on top of its components' other model, instead of replacing it."""

    components: tuple[str, ...] = option(("*",), "Ids or shell patterns of what it applies to.")

    @abstractmethod
    def build(self, system: System, columns: tuple[int, ...]) -> Sequence[Process]:
        """Return the processes for `columns`, which are positions in `system.elements`."""

    def adapt(self, evaluator: "EvaluatorPlugin") -> "EvaluatorPlugin":
        """Return the evaluator to build. A model that is operated, as storage is, wraps it."""
        return evaluator


class EvaluatorPlugin(Plugin, ABC):
    """How load curtailment is computed in each system state."""

    shunts_as_load: ClassVar[bool] = False
    """Whether it has no voltages, so that `Problem.system` must count shunts as constant load."""

    def order_free_setting(self) -> str | None:
        """If it breaks ties by `System.shedding_order`, return the setting that avoids that."""
        return None

    @abstractmethod
    def build(self, system: System) -> Evaluator:
        """Return the evaluator. Each worker builds its own, so it need not pickle."""


@frozen(kw_only=True)
class SamplerPlugin(Plugin, ABC):
    """How system states are sampled."""

    independent: ClassVar[bool] = True
    """Whether the samples within a batch are independent. If not, errors come from batches, and
    the built sampler has a `batch_size`."""

    hours: float | None = option(
        None, "The horizon; by default the profile's length, or 8760 at peak load.", gt=0, le=1e7
    )
    start: Literal["steady", "in-service"] = option("steady", "The components' starting state.")
    out: tuple[str, ...] = option((), "Components that are down at the start.")

    @abstractmethod
    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> Sampler:
        """Return the sampler, or refuse a process that it cannot draw with an `InputError`."""


@frozen(kw_only=True)
class Answer:
    """Indices that were computed and not sampled, and what there is to say about them."""

    indices: Mapping[str, Estimate] = field(factory=dict)
    """Any of LOLE, EENS, LOLF, PPC and LOLE_DAYS. The others follow from these."""
    breakdowns: Mapping[str, Breakdown] = field(factory=dict)
    diagnostics: Mapping[str, Any] = field(factory=dict)
    """Anything that JSON can hold."""
    warnings: tuple[str, ...] = ()
    converged: bool = True
    options: Mapping[str, Any] = field(factory=dict)
    """Options of the strategy that the result's study is to have, so that it repeats a choice."""


class Plan(ABC):
    """What a strategy learned: a recipe for independent, identically distributed batches.

    It is pickled and sent to each worker once, so it holds what was learned and not the problem.
    """

    @property
    def batch_size(self) -> int:
        """The samples in a batch. Early batches are smaller when samples are independent."""
        return 1 << 17

    @property
    def min_samples(self) -> int:
        """The fewest samples whose standard error can be trusted."""
        return 0

    @property
    def independent(self) -> bool:
        """Whether the samples within a batch are independent. If not, errors come from batches."""
        return True

    @abstractmethod
    def batch(self, problem: "Problem", streams: Streams, size: int) -> Tally:
        """Draw `size` samples, with no randomness but that of `streams`, and tally them."""

    def known(self) -> Mapping[str, float]:
        """Return exact parts of LOLE, EENS and LOLF, to which the sampled means are added."""
        return {}

    def saved(self) -> Mapping[str, Any] | None:
        """Return what was learned, as JSON data and arrays, for a checkpoint to keep."""
        return None

    def settled(self, problem: "Problem", tally: Tally) -> bool:
        """Whether a bound of its own, which `review` gives, meets the target with few losses."""
        return False

    def review(self, problem: "Problem", tally: Tally) -> Answer:
        """Return diagnostics and warnings on the finished run, and any estimates of its own."""
        return Answer()


class StrategyPlugin(Plugin, ABC):
    """How the indices are estimated: by crude Monte Carlo, variance reduction or analysis.

    One that wraps another has it as its field `inner`. Loading a study turns a name there into
    the strategy itself.
    """

    prefers: ClassVar[tuple[type, ...]] = ()
    """Capabilities that decide which sampler is chosen when the study names none."""
    learning_share: ClassVar[float] = 0.5
    """The share of `stop.max_seconds` after which `learn` meets `OutOfTime`. It should catch that
    and use what it has; otherwise the run goes on with no variance reduction."""

    def prepare(self, problem: "Problem") -> None:
        """Import and compile what `learn` will use, before the run's clock starts."""
        problem.sampler.draw(Streams(0), 1)

    @abstractmethod
    def learn(self, problem: "Problem", streams: Streams) -> Plan | Answer:
        """Return a plan for sampling, or the answer itself. The same streams give the same."""

    def restore(self, problem: "Problem", saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild a plan from what its `saved` gave, or return `None` to learn it again."""
        return None


class RecorderPlugin(Plugin, ABC):
    """More that a result may hold. A study asks for it by its name as a key of [output].

    The key's value is a table of options, or else the value of the first option.
    """

    def record(
        self, problem: "Problem", losses: Losses, weight: Floats | None, samples: Samples | None
    ) -> Tally:
        """Tally some losses under names of its own, with a `weight` for each sample.

        `samples` are what `losses.sample` counts, or `None` if the strategy keeps none.
        """
        return Tally()

    @abstractmethod
    def report(self, problem: "Problem", tally: Tally) -> Mapping[str, Any]:
        """Return keys for the result, with values that JSON can hold, and any `warnings`."""


class CasePlugin(Plugin, ABC):
    """A system that is known by name. Its options are keys of a study's [system] table."""

    @abstractmethod
    def build(self) -> System:
        """Return the system."""


class ReaderPlugin(Plugin, ABC):
    """A file format. Its options are keys of [system]; a `Path` is relative to the study file."""

    @classmethod
    @abstractmethod
    def recognises(cls, path: Path) -> bool:
        """Say, quickly, whether the file or folder is in this format."""

    @abstractmethod
    def read(self, path: Path) -> System:
        """Return the system, or raise an `InputError` that names the file, place and cause."""


class Workers(NamedTuple):
    """A running pool."""

    submit: Callable[[int, int], "Future[Tally]"]
    """Starts the job on a batch's number and size."""
    slots: int
    """How many batches can run at once."""


class ExecutorPlugin(Plugin, ABC):
    """Where batches run."""

    @abstractmethod
    def start(self, job: Callable[[int, int], Tally]) -> AbstractContextManager[Workers]:
        """Send `job` to each worker once. Leaving the context abandons unfinished batches."""
