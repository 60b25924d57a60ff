"""Machine code gives the interpreter's bits."""

import math
import os
import sys

import casadi as ca
import numpy as np
import pytest
from builders import replaying, section, write
from casadi import SX
from support import fusion

from fusion import kernels
from fusion.api.filter import find_section, load_model
from fusion.kernels import Number, interpret, pack, repeat, trace, unpack
from fusion.kernels.native import compile_program
from fusion.models.functions import FUNCTIONS
from fusion.models.programs import Programs

EDGES = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 7.0, 1e-300, 1e300, math.inf, -math.inf, math.nan]


def assert_same_bits(program, *arguments):
    native, reference = compile_program(program), interpret(program)
    for each in arguments:
        for got, want in zip(native(*each), reference(*each), strict=True):
            got, want = (np.frombuffer(v) if isinstance(v, bytes) else v for v in (got, want))
            np.testing.assert_array_equal(got, want)


def test_every_function_and_operator_agrees_at_edge_values():
    a, b = SX.sym("a"), SX.sym("b")
    values = [f.apply(*[a, b, a + b][: f.arguments]) for f in FUNCTIONS.values()]
    values += [a + b, a - b, a * b, a / b, -a, 2 * a, 1 / a, a**2, a**b, a**0.3, ca.fmod(a, b)]
    values += [a < b, a <= b, a == b, a != b, ca.logic_not(a), ca.if_else(a, b, 3)]
    values += [ca.logic_and(a, b), ca.logic_or(a, b), ca.fmin(a, b), ca.fmax(a, b)]
    vector = ca.vertcat(*values)
    program = trace(lambda: [vector, ca.jacobian(vector, a)], Number(a), Number(b))
    assert_same_bits(program, *((x, y) for x in EDGES for y in EDGES))


@pytest.mark.parametrize("backend", [compile_program, interpret])
def test_nested_loops_run_as_often_as_the_data_says(backend):
    n = SX.sym("n")

    def triangle():
        def row(carried):
            total, k = carried
            return repeat(k, lambda value: value + 1, total), k + 1

        return [Number(repeat(n, row, (SX(0), SX(1)))[0])]

    kernel = backend(trace(triangle, Number(n)))
    assert [kernel(count)[0] for count in (0.0, 1.0, 100.0, -3.0, math.nan)] == [0, 1, 5050, 0, 0]


@pytest.mark.parametrize("backend", [compile_program, interpret])
def test_a_loop_reads_all_its_values_before_it_writes_any(backend):
    x = SX.sym("x", 2)
    kernel = backend(trace(lambda: [repeat(9, lambda f: ca.vertcat(f[1], f[0] + f[1]), x)], x))
    assert unpack(kernel(pack([0, 1]))[0]) == (34, 55)


@pytest.mark.parametrize("arguments", [(), (b"", 1.0), (pack([1, 2]), "1"), ([1, 2], 1.0)])
def test_machine_code_refuses_arguments_of_the_wrong_size_or_kind(arguments):
    x, a = SX.sym("x", 2), SX.sym("a")
    with pytest.raises(TypeError):
        compile_program(trace(lambda: [a * x], x, Number(a)))(*arguments)


def test_the_default_kernel_is_machine_code_and_leaks_no_references():
    x, argument = SX.sym("x"), pack([2])
    kernel = kernels.build(trace(lambda: [x * x], x))
    before = sys.getrefcount(argument)
    (result,) = kernel(argument)
    assert type(kernel) is type(len)
    assert (sys.getrefcount(argument), sys.getrefcount(result)) == (before, 2)


@pytest.mark.parametrize("kind", ["ekf", "ukf", "ukf, sigma_points: {redraw: false}"])
@pytest.mark.parametrize(
    "process",
    [
        "derivative: {x: v*cos(h), h: u}",
        "derivative: {x: v - x/3, v: u - x}",
        "next: {x: x + v*sin(h)}, period: 0.1",
        "next: {x: x/2 + v}, period: 0.1",
    ],
)
def test_each_kernel_of_a_filter_agrees_with_the_interpreter(kind, process):
    text = f"""{{type: {kind}, process: {{{process}, noise: {{v: 0.3, u: 0.1}}}},
      state: {{x: {{}}, v: {{initial: 1, std: 1}}, h: {{initial: 3, std: 0.2, angle: true}}}},
      controls: {{c: {{values: {{u: msg.u}}}}}},
      sensors: {{s: {{measure: {{x: {{std: 1}}, r: {{model: "hypot(x, v)", std: msg.sd}}}}}}}}}}"""
    model = load_model(find_section(section(text), None))
    programs, sensor, held = Programs(model), model.sensors[0], pack([0.2])
    readings = [pack(values) for values in ([1, 2, 0.5], [1, math.nan, 1], [math.nan, 2, -1])]
    waiting, _ = interpret(programs.initial())(held, 0.0)
    belief, _ = interpret(programs.start(sensor))(waiting, held, 0.0, 0.0, readings[0])
    assert_same_bits(programs.initial(), (held, 0.0))
    assert_same_bits(programs.control(model.controls[0]), (held, 0.0, pack([3])))
    assert_same_bits(programs.predict(), *((belief, held, 0.0, dt) for dt in (0.1, 2.3, 150.0)))
    assert_same_bits(programs.start(sensor), *((waiting, held, 0.0, 0.0, r) for r in readings))
    assert_same_bits(programs.update(sensor, ()), *((belief, held, 0.0, 0.0, r) for r in readings))


def test_the_interpreter_runs_a_whole_pipeline_to_the_same_bytes(tmp_path):
    process = {"derivative": {"x": "-sin(x)"}, "noise": {"x": 0.1}}
    config = replaying(type="ukf", process=process, sink={"type": "stdout"})
    path = write(tmp_path, config, log_csv="t,x\n0,1\n0.35,0.9\n2,0.1\n")
    interpreted = fusion("run", path, env=os.environ | {"FUSION_KERNELS": "interpreter"})
    assert interpreted.stdout.count("\n") == 3
    assert interpreted.stdout == fusion("run", path).stdout
