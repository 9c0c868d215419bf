"""The same problem in other variables or other units, which leave its answer as it was."""

from dataclasses import replace

import sympy

from .problem import TIME, log_uniform, pick


def _in_variables(problem, changes, name):
    """Rewrite a problem by Itô's formula. Each change is a function and its inverse."""
    state, z = sympy.symbols(f"y:{len(changes)}", real=True), sympy.Dummy(real=True)

    def original(values):
        return [back(value) for (_, back), value in zip(changes, values, strict=True)]

    inverses = original(state)
    old = dict(zip(problem.state, inverses, strict=True))
    diffusion, drift, rows = problem.diffusion.xreplace(old), [], []
    for i, (_, back) in enumerate(changes):
        # From the inverse's derivatives, which are already in the new variable.
        slope, bend = (back(z).diff(z, order).xreplace({z: state[i]}) for order in (1, 2))
        rows.append(diffusion[i, :] / slope)
        drift.append(problem.drift[i].xreplace(old) / slope)
        if problem.calculus == "ito":
            drift[i] -= bend / slope * rows[i].dot(rows[i]) / 2
    return replace(
        problem,
        state=list(state),
        drift=drift,
        diffusion=sympy.Matrix.vstack(*rows),
        y0=[float(forth(value)) for (forth, _), value in zip(changes, problem.y0, strict=True)],
        quantity=lambda values, unit: problem.quantity(original(values), unit),
        stop=lambda values: problem.stop(original(values)),
        disguise=name,
    )


def in_other_variables(rng, problem):
    def change(size):
        return pick(
            rng,
            (lambda x: sympy.sinh(x / size), lambda y: size * sympy.asinh(y)),
            (lambda x: sympy.asinh(x / size), lambda y: size * sympy.sinh(y)),
            (lambda x: sympy.exp(x / size), lambda y: size * sympy.log(y)),
        )

    return _in_variables(problem, [change(float(size)) for size in problem.sizes], "variables")


def in_other_units(rng, problem):
    def change(unit):
        return lambda x: x * unit, lambda y: y / unit

    changes = [change(log_uniform(rng, 1e-9, 1e9)) for _ in problem.state]
    scaled = _in_variables(problem, changes, "units")
    unit = log_uniform(rng, 1e-9, 1e6)
    return replace(
        scaled,
        drift=[each.subs(TIME, TIME / unit) / unit for each in scaled.drift],
        diffusion=scaled.diffusion.subs(TIME, TIME / unit) / unit**0.5,
        span=problem.span * unit,
        time_unit=unit,
    )
