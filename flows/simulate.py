"""The steps of a simulation, in order."""

from interlook.home import home
from interlook.schemas.stored.characteristics import Characteristics
from interlook.simulation.scenario import Scenario
from interlook.simulation.summary import characteristics
from interlook.tasks.replicate import BlockRunner, Checkpoints, run_replicates


def simulate(
    scenario: Scenario, replicates: int, seed: int, runner: BlockRunner, *, null: bool, plain: bool
) -> Characteristics:
    checkpoints = Checkpoints.of(home() / "simulations", scenario, seed)
    trials = run_replicates(scenario, seed, replicates, checkpoints, runner)
    found = characteristics(scenario, trials, seed, null=null, plain=plain)
    checkpoints.discard()
    return found
