"""`demo` and `init`, which use the bundled examples."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from interlook.cli.console import say
from interlook.cli.looks import show_look
from interlook.errors import PlanError, suggestion
from interlook.examples import DEMO, TEMPLATES


def demo(
    archive: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The archive in which to file the looks.")
    ] = Path("reports"),
) -> None:
    """Replay a real trial (UDCA) through its three looks, as Prefect flows."""
    from interlook.flows.look import LookRequest
    from interlook.flows.look_flow import take_look_as_flow
    from interlook.flows.orchestration import server

    with server():
        for cutoff in DEMO.cutoffs:
            final = cutoff == DEMO.cutoffs[-1]
            filed = take_look_as_flow(LookRequest(DEMO.plan, DEMO.snapshot, cutoff, archive, final))
            show_look(filed)
    say(f"\nOpen this signed report: {filed.folder / 'closed' / 'report.pdf'}", style="bold")
    say(f"Check the audit trail:   {shlex.join(['interlook', 'verify', str(filed.folder.parent)])}")


def init(
    method: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
) -> None:
    """Write a commented plan and a small snapshot that runs."""
    if method not in TEMPLATES:
        hint = suggestion(method, TEMPLATES) or f" Choose from: {', '.join(TEMPLATES)}."
        raise PlanError(f"There is no method {method!r}.{hint}")
    example = TEMPLATES[method]
    sources = [example.plan, *sorted(example.snapshot.iterdir())]
    targets = {folder / source.relative_to(example.folder): source for source in sources}
    if taken := [target for target in targets if target.exists()]:
        raise PlanError(f"{taken[0]} exists already. Give another folder; nothing was written.")
    try:
        for target, source in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
    except OSError as error:
        raise PlanError(f"{error.filename}: {error.strerror}. Give another folder.") from None
    inputs = [str(folder / "plan.toml"), str(folder / "snapshot"), "--cutoff", example.cutoffs[0]]
    say(f"Wrote {folder / 'plan.toml'} and a simulated snapshot. Try:")
    say(f"  {shlex.join(['interlook', 'validate', *inputs])}")
    say(f"  {shlex.join(['interlook', 'look', *inputs, '--archive', str(folder / 'reports')])}")
