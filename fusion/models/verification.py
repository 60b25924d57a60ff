"""The checks of a filter that need numbers worked out, and so a model with no other errors."""

from fusion import kernels
from fusion.config.kullback_leibler import KullbackLeiblerForm, out_of_range
from fusion.estimation.steady import NoSteadyState
from fusion.models import steady
from fusion.models.filter import FilterModel
from fusion.models.programs import Programs


def verify(model: FilterModel) -> None:
    """What depends on the key is left until a key comes, and is then counted under `invalid`."""
    is_same_for_all = not model.space.constants.numel()
    for key in model.config.parameters if isinstance(model.config, KullbackLeiblerForm) else ():
        value = model.space.scope.number(key, model.place / key).value
        if value.is_constant() and (problem := out_of_range(key, float(value))):
            (model.place / key).error(problem)
    if model.config.gain == "steady":
        why = steady.obstacle(model)
        try:
            if why is None and is_same_for_all:
                steady.SteadySolver(model).solve(b"")
        except NoSteadyState as error:
            why = str(error)
        if why:
            (model.place / "gain").error(f"there is no steady state: {why}")
    if model.config.covariance == "stationary":
        place, process = model.place / "covariance", model.process
        if process.nonlinear or not process.has_a_step:
            place.error("needs a linear process that is continuous or has a fixed step")
        elif is_same_for_all and model.config.gain != "steady":
            programs = Programs(model)
            held = kernels.pack([0.0] * programs.held.numel())
            if kernels.interpret(programs.initial())(held, 0.0)[1]:
                place.error("the process is not stationary: some motion in it never dies away")
