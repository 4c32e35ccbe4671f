"""Each operation in each engine, against numpy."""

from itertools import accumulate, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.bench.engines import replay_here
from glucast.bench.ports import INPUTS, OUTPUTS
from glucast_export.graph import ops
from glucast_export.graph.at_once import at_once, clipped_sums, several_sums, sums
from glucast_export.graph.quantiser import Grid, Quantiser, round_with_compensation
from glucast_export.onnx import writer as onnx
from glucast_export.tflite import writer as tflite

TABLE = np.arange(150_000) / 8
WEIGHTS = np.random.default_rng(0).normal(size=(5, 6))
# An operation on a tensor, and the same on an array.
CASES = [
    (lambda x: 2 * x - 1 + -x / 4, lambda x: 1.75 * x - 1),
    (lambda x: 1 / (abs(x) + 1), lambda x: 1 / (abs(x) + 1)),
    (ops.tanh, np.tanh),
    (ops.sigmoid, lambda x: 1 / (1 + np.exp(-x))),
    (lambda x: ops.log(ops.exp(x) + 1), lambda x: np.logaddexp(x, 0)),
    (ops.rint, np.rint),
    (ops.floor, np.floor),
    (lambda x: ops.clip(x, -1, 2), lambda x: x.clip(-1, 2)),
    (lambda x: ops.clip(x, 0, 6), lambda x: x.clip(0, 6)),
    (ops.least, np.min),
    (ops.total, np.sum),
    (lambda x: ops.row_totals(x, 2), lambda x: x.reshape(2, 3).sum(axis=1)),
    (lambda x: ops.row_totals(x, 1), np.sum),
    (
        lambda x: ops.select((x > 0) & (x <= 2.5) | ops.equal(x, -3), x[0], x),
        lambda x: np.where((x > 0) & (x <= 2.5) | (x == -3), x[0], x),
    ),
    (lambda x: ops.gather(TABLE, ops.floor(abs(x)) * 20_000), lambda x: np.floor(abs(x)) * 2500),
    (lambda x: ops.linear(x, WEIGHTS, WEIGHTS[:, 0]), lambda x: WEIGHTS @ x + WEIGHTS[:, 0]),
    (lambda x: ops.join(*[x[1:3]] * 25), lambda x: np.tile(x[1:3], 25)),
    (lambda x: ops.gather(abs(x)[2:], np.array([3, 0])), lambda x: abs(x)[[5, 2]]),
    # TFLite fuses each of these clips into the operation before it, but for the last, whose input is shared.
    (lambda x: ops.maximum(x[0] - x, 0), lambda x: np.maximum(x[0] - x, 0)),
    (lambda x: ops.clip(x + 0.25, -1, 1), lambda x: (x + 0.25).clip(-1, 1)),
    (lambda x: ops.clip(x * 2, 0, 6), lambda x: (x * 2).clip(0, 6)),
    (lambda x: ops.clip(9 / x, 0, 6), lambda x: (9 / x).clip(0, 6)),
    (lambda x: ops.clip(ops.linear(x, WEIGHTS), -1, 1), lambda x: (WEIGHTS @ x).clip(-1, 1)),
    (lambda x: ops.clip(y := x * 2, -1, 1) + y, lambda x: (x * 2).clip(-1, 1) + x * 2),
    (
        lambda x: sums(3 - x[1:3] * 2 + x[5], ops.row_totals(abs(x), 2)),
        lambda x: [*(3 - x[1:3] * 2 + x[5]), *abs(x).reshape(2, 3).sum(axis=1)],
    ),
    (lambda x: ops.join(*several_sums(ops.total(x), x[:2] - 1)), lambda x: [x.sum(), *(x[:2] - 1)]),
    (lambda x: clipped_sums(x - x[0], -2, 2), lambda x: (x - x[0]).clip(-2, 2)),
    (lambda x: clipped_sums(x - x[0], 0, 4), lambda x: (x - x[0]).clip(0, 4)),
]


def computed(folder, target, engine, function, calls):
    """What the engine makes of a function of six values."""
    inputs = dict(zip(INPUTS, map(ops.graph_input, (1, 1, 1, 1, 3)), strict=True))
    x = ops.join(*list(inputs.values())[1:])
    results = function(x)
    outputs = [abs(inputs["state"]), results, *(abs(x[0]) for _ in OUTPUTS[2:])]
    encode = {"onnx": onnx, "tflite": tflite}[target].encode
    (path := folder / "graph").write_bytes(
        encode(ops.Graph(inputs, dict(zip(OUTPUTS, outputs, strict=True))), "{}")
    )
    return replay_here(engine, path, [calls])[0][:, : results.size]


def test_every_operation_computes_what_numpy_does(tmp_path, target_and_engine):
    calls = np.array([[0.5, 1.5, 2.5, -3, -0.5, 7], [1, 2, 3, 4, 0.25, 6.5], [-1, -2, -7, -4, -0.25, -6.5]])
    answers = computed(tmp_path, *target_and_engine, lambda x: ops.join(*(op(x) for op, _ in CASES)), calls)
    expected = [np.hstack([same(call) for _, same in CASES]) for call in calls]
    np.testing.assert_allclose(answers, expected, rtol=1e-5, atol=1e-5)


def test_values_computed_at_once_are_the_plain_ones(tmp_path, target_and_engine):
    def plain(x, select):
        a, b, c, d = x[0] > 0, x[1] < x[2], x[3] - x[4] * 2 > 0.5, x[5] < 0
        return {
            "lone": ~a,
            "twice": b & b & ~(c & ~c),
            "deep": ~(a | (b & ~(c | d))) | (d & (a | c) & (~b | ~c)),
            "sum": select(a & ~d, x[1] + 2, x[2] * 3) * 2 - select(b | c, 1, 0) + 5,
        }

    def numbers(x):
        found = at_once(**plain(x, ops.select)).values()
        return ops.join(*(ops.select(each, 1, 0) if each.dtype == "bool" else each for each in found))

    calls = np.array(list(product([-1.0, 0, 2], repeat=6)))
    expected = np.column_stack(list(plain(calls.T, np.where).values()))
    np.testing.assert_array_equal(computed(tmp_path, *target_and_engine, numbers, calls), expected)


def test_the_last_comparison_to_hold_is_found_beside_a_nan(tmp_path, target_and_engine):
    def last(x):
        return ops.last_to_hold(x[0] > 0, x[1] > x[2], x[3] < 0)

    calls = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 2, 1, 0], [1, 0, 0, -1], [np.nan, 0, 0, -1]])
    answers = computed(tmp_path, *target_and_engine, last, np.pad(calls, [(0, 0), (0, 2)]))
    assert answers.ravel().tolist() == [0, 1, 2, 3, 3]


def test_limits_that_no_activation_has_are_refused():
    with pytest.raises(ValueError, match="1 to 4 cannot be scaled"):
        clipped_sums(ops.graph_input(1), 1, 4)


def test_only_strict_comparisons_are_computed_together():
    x = ops.graph_input(1)
    with pytest.raises(ValueError, match="only < and >"):
        at_once(a=x <= 0, b=ops.select(x > 1, 1, 0))
    with pytest.raises(ValueError, match="only < and >"):
        ops.last_to_hold(x <= 0)


@pytest.mark.parametrize(("precision", "most"), [("16x8", 0.005), ("int8", 0.15)])
def test_rows_of_unlike_sizes_share_a_gain_and_keep_their_limits(
    tmp_path, target_and_engine, precision, most
):
    rng = np.random.default_rng(0)
    # One row is empty, one is never awake, and one often passes the upper limit.
    weights = rng.uniform(-1, 1, (8, 6)) * np.array([0, 0.01, 0.1, 0.3, 0.5, 1, 2, 3])[:, None]
    biases, calls = np.array([1, 1, 1, 1, 1, 0, -12, 4]), rng.uniform(-1, 1, (200, 6))

    def layer(x):
        return Quantiser(precision).layer(x, weights, biases, (0, 6), calls)

    expected = (calls @ weights.T + biases).clip(0, 6)
    assert (expected[:, -1] == 6).any()
    answers = computed(tmp_path, *target_and_engine, layer, calls)
    np.testing.assert_allclose(answers, expected, atol=most)
    np.testing.assert_allclose(answers[:, :3], expected[:, :3], atol=most / 3)


def values(tensor):
    if tensor.op == "constant":
        return tensor.settings["values"].tolist()
    parts = [value for part in tensor.inputs for value in values(part)]
    return parts[tensor.settings.get("start", 0) :][: tensor.size]


@given(
    st.lists(st.integers(1, 4), min_size=1, max_size=25),
    st.lists(st.tuples(*[st.integers(-30, 30)] * 2), max_size=3),
)
def test_slices_of_joins_keep_their_values(sizes, cuts):
    expected = list(range(sum(sizes)))
    tensor = ops.join(*np.split(np.array(expected), list(accumulate(sizes))))
    for start, stop in cuts:
        tensor, expected = tensor[start:stop], expected[start:stop]
    assert values(tensor) == expected


def test_a_graph_cannot_branch_on_a_value():
    with pytest.raises(TypeError, match="use select"):
        bool(ops.graph_input(1) > 0)


def test_compensated_rounding_beats_plain_rounding_on_correlated_inputs():
    rng = np.random.default_rng(0)
    inputs, weights = rng.normal(size=(500, 30)).cumsum(axis=1), rng.uniform(-100, 100, (20, 30))
    rounded = round_with_compensation(weights, np.cov(inputs.T))
    assert (rounded == np.rint(rounded)).all()
    assert np.std(inputs @ (rounded - weights).T) < 0.5 * np.std(inputs @ (np.rint(weights) - weights).T)


def test_staggered_codes_are_finer_together():
    grid = Grid(np.array([0.0]), np.array([1.0])).staggered(np.array([4]))
    x = np.linspace(-3, 3, 1001)[:, None]
    rounded = np.rint((x - grid.zero) / grid.step) * grid.step + grid.zero
    assert np.abs(rounded.mean(axis=1) - x[:, 0]).max() == pytest.approx(1 / 8, abs=0.01)
