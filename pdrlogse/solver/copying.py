"""A stepper that shares nothing with the one that it was copied from."""

from pdrlogse.solver.problem import Problem
from pdrlogse.solver.stepper import Stepper


def copy_of(stepper: Stepper) -> Stepper:
    """It takes the same steps, bit for bit. The caller closes its problem. Collective."""
    old, now = stepper.problem, stepper.now
    problem = Problem.build(
        old.case, old.comm, old.user_fields, sampler=lambda _, key, __: old.equation.sampled[key]
    )
    u = problem.space.new_field()
    u[...] = now.u
    twin = Stepper(problem, u, now.clock)
    ours = twin.now.result.fields
    ours.copy_from(now.result.fields)
    twin.resume(now._replace(result=now.result._replace(fields=ours)))
    return twin
