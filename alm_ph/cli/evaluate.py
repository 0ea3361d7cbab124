"""`alm-ph evaluate`."""

from typing import Annotated

import typer

from alm_ph.cli.arguments import CaseArgument, SetOption, case_from
from alm_ph.errors import InputError

ISSUE_HELP = "An issue of today; repeat it for each bond. The short bond, unless named, covers the rest."


def evaluate(
    case: CaseArgument,
    issue: Annotated[list[str], typer.Option(metavar="BOND=AMOUNT", help=ISSUE_HELP)],
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="BOND=AMOUNT")] = None,
    gap: Annotated[float, typer.Option(help="The proven relative gap of both solves.")] = 1e-6,
    assignments: SetOption = None,
) -> None:
    """Price your own proposal for today against the optimum.

    The later years are optimized for both.
    """
    from alm_ph.cli.summary import comparison_of, exit_status_of
    from alm_ph.debt.proposal import check_proposal
    from alm_ph.parallel.signals import catching_stop_signals
    from alm_ph.parallel.world import world
    from alm_ph.problem import Problem

    loaded = case_from(case, assignments)
    proposal = check_proposal(loaded, _amounts([*issue, *(more or [])]))
    problem = Problem(loaded)
    results = []
    with catching_stop_signals():
        for fixed in (proposal, None):
            problem.fix_first_stage(fixed)
            result = problem.solve("lshaped", gap=gap)
            results.append(result)
            if result.status != "optimal":
                if world().is_first:
                    typer.echo(
                        f"alm-ph: {result.cause['message'] if result.cause else result.status}", err=True
                    )
                raise typer.Exit(exit_status_of(result))
    if world().is_first:
        print(comparison_of(*results))


def _amounts(pairs: list[str]) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for pair in pairs:
        bond, _, amount = pair.rpartition("=")
        if bond in amounts:
            raise InputError(f"--issue {pair}: '{bond}' is given twice")
        try:
            amounts[bond] = float(amount if bond else "")
        except ValueError:
            raise InputError(f"--issue {pair}: expected BOND=AMOUNT, such as fixed-5-final=12.5") from None
    return amounts
