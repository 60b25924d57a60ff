from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from fusion.cli.arguments import ConfigPath

if TYPE_CHECKING:
    from fusion.models.filter import FilterModel
    from fusion.pipeline.plan import Plan


def check(config: ConfigPath) -> None:
    """Validate a pipeline without connecting to anything, and show what it would run."""
    from fusion.cli.terminal import load
    from fusion.config.loader import load_expansions

    plan = load(config)
    expansions = load_expansions(config)
    for line in _graph(plan):
        print(line)
    for model in plan.filters.values():
        print()
        for line in _filter(model):
            print(line)
        if model.name in expansions:
            print("  preset, expanded:")
            print(_as_yaml(expansions[model.name]), end="")


def _as_yaml(keys: dict[str, Any]) -> str:
    """Indented as a filter's keys are in a pipeline, so that it can be pasted there."""
    import textwrap

    import yaml

    class Dumper(yaml.SafeDumper):
        pass

    def text(dumper: Dumper, value: str) -> yaml.Node:
        # A config's scalars are typed by their field, so a number needs no quotes to stay text.
        node = dumper.represent_str(value.replace("${", "$${"))
        tag = dumper.resolve(yaml.ScalarNode, node.value, (True, False))  # type: ignore[no-untyped-call]
        if tag.endswith((":int", ":float", ":bool")):
            node.tag = tag
        return node

    Dumper.add_representer(str, text)
    dumped = yaml.dump(
        keys, Dumper=Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )
    return textwrap.indent(dumped, "    ")


def _graph(plan: "Plan") -> Iterator[str]:
    for name in plan.sources:
        yield f"source {name}: {plan.labels[name]}"
    for kind, nodes in (("filter", plan.filters), ("sink", plan.sinks)):
        for name in nodes:
            yield f"{kind} {name}: {plan.labels[name]} <- {', '.join(plan.inputs[name])}"


def _filter(model: "FilterModel") -> Iterator[str]:
    from fusion.config.fields import spell
    from fusion.config.kullback_leibler import KullbackLeiblerForm

    config, process = model.config, model.config.process
    if isinstance(config, KullbackLeiblerForm):
        yield f"{model.name} (kl)"
        yield from (f"  {name}: {text}" for name, text in config.parameters.items())
        return
    yield f"{model.name} ({config.type})"
    for name, state in config.state.items():
        start = state.initial or "the first reading"
        std = f", std {state.std}" if state.std else ""
        yield f"  state {name}{' (angle)' * state.angle}: from {start}{std}"
    kind = "discrete" if process.is_discrete else "continuous"
    period = f", every {spell(process.period)}" if process.period else ""
    yield f"  process: {kind}, {'linear' if model.process.is_linear else 'nonlinear'}{period}"
    for name, control in config.controls.items():
        yield f"  control {name} <- {control.input}: {', '.join(control.values)}"
    for sensor in model.sensors:
        parts = ", ".join(part.name for part in sensor.parts)
        form = "nonlinear" if sensor.nonlinear else "linear"
        yield f"  sensor {sensor.tap.name} <- {sensor.tap.input}: {parts} ({form})"
    if config.gain == "steady":
        yield from _steady_state(model)


def _steady_state(model: "FilterModel") -> Iterator[str]:
    from fusion.models.steady import SteadySolver

    if model.space.constants.numel():
        yield "  steady state: worked out for each key"
        return
    steady, names = SteadySolver(model).solve(b""), model.space.names
    yield "  steady state"
    for title, matrix in (
        ("gain", steady.gain),
        ("covariance", steady.posterior),
        ("covariance before a reading", steady.prior),
    ):
        rows = (f"[{', '.join(f'{number:.9g}' for number in row)}]" for row in matrix)
        yield f"    {title}: [{', '.join(rows)}]"
    poles = (f"{pole if pole.imag else pole.real:.9g}" for pole in steady.poles)
    yield f"    poles: {', '.join(poles)}"
    yield "    transfer function (the causal Wiener filter):"
    for i, name in enumerate(names):
        for j, part in enumerate(model.sensors[0].part_names):
            above, below = map(_polynomial, steady.transfer_function(i, j))
            yield f"      {name} / {part} = ({above}) / ({below})"


def _polynomial(coefficients: Iterable[float]) -> str:
    terms = [f"{c:.9g}{f' z^-{k}' * (k > 0)}" for k, c in enumerate(coefficients) if abs(c) > 1e-14]
    return " + ".join(terms).replace("+ -", "- ") or "0"
