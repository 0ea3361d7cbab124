"""The names of mpi-sppy's rules for rho, and the options that each one goes with. No Pyomo is imported."""

from alm_ph.errors import InputError, did_you_mean
from alm_ph.solvers.run.options import Options

# A setter chooses rho once, after PH's first solves. An updater changes it as PH goes. The values are the
# names of mpi-sppy's classes.
SETTERS = {"coeff": "CoeffRho", "sep": "SepRho", "sensi": "SensiRho", "grad": "GradRho"}
UPDATERS = {"norm": "NormRhoUpdater", "primal-dual": "PrimalDualRho", "mult": "MultRhoUpdater"}
RHO_RULES = SETTERS | UPDATERS


def check_rho_rule(options: Options) -> None:
    """Refuse an unknown rule, and an option that the rule would overrule."""
    if (rule := options.rho_rule) is None:
        return
    if not isinstance(rule, str) or rule not in RHO_RULES:
        raise InputError(f"--rho-rule: unknown rule '{rule}'; {did_you_mean(str(rule), RHO_RULES)}")
    if options.adaptive_rho:
        raise InputError(f"--rho-rule: {rule} takes the place of --adaptive-rho; leave one of them out")
    if rule in UPDATERS and options.adaptive_rho is not None:
        raise InputError(f"--rho-rule: {rule} changes rho, which --fixed-rho forbids; leave one of them out")
    if rule in SETTERS and options.rho is not None:
        raise InputError(
            f"--rho-rule: {rule} chooses rho itself, so leave --rho out. "
            f"The rules that start from --rho are {', '.join(UPDATERS)}."
        )
