"""The paper's three lemmas, on real line strengths and on the steps that `dpa` takes."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tasstream.solvers.paper import dpa

temperatures = arrays(float, 4, elements=st.floats(400, 2400))
fractions = arrays(float, 4, elements=st.floats(0.005, 0.2))
other_lines = st.integers(1, 9)


def sweep(table, a, x, y, **steps):
    return dpa(table.beta, a, x, y, t=table.reference, iterations=1, **steps).history[1]


def only(k, length):
    """A step length that moves on equation k alone."""
    return lambda q, x: length * (q == k)


def test_the_reference_is_the_line_of_lowest_energy(paper, table):
    assert paper.lines.features[table.reference] == "7306.75"
    assert table.reference == 0


@given(temperatures, fractions, temperatures, fractions)
def test_lemma_1_the_ratios_single_out_x_whatever_y_is(table, x, y, other_x, other_y):
    a = table(x) * y
    np.testing.assert_allclose(sweep(table, a, x, other_y).x, x, rtol=1e-9)

    wrong = np.abs(other_x - x) > 1
    misfits = np.abs(table(other_x) / table(other_x)[0] - a / a[0])[1:]
    assert (misfits[:, wrong] > 1e-8).all()


@given(temperatures, fractions, temperatures, fractions, fractions)
def test_lemma_1_the_iterates_of_x_do_not_depend_on_y(table, x, y, x0, other_y, y0):
    first = sweep(table, table(x) * y, x0, y)
    second = sweep(table, table(x) * other_y, x0, y0)
    np.testing.assert_allclose(first.x, second.x, rtol=1e-9)


@given(temperatures, fractions, temperatures, other_lines, st.floats(0.5, 2))
def test_lemma_2_the_step_in_x_descends_its_ratios_misfit(table, x, y, x0, k, noise):
    a = table(x) * y
    a[k] *= noise

    def g(z):
        return np.square(table.beta[k](z) / table.beta[0](z) - a[k] / a[0]).sum() / 2

    assume(g(x0) > 1e-12)
    assert g(sweep(table, a, x0, y, lambda_x=only(k, 10.0)).x) < g(x0)


@given(temperatures, fractions, temperatures, fractions, st.integers(0, 9))
def test_lemma_3_the_step_in_y_descends_its_equations_misfit(table, x, y, x0, y0, k):
    a = table(x) * y

    def h(z):
        return np.square(a[k] - table.beta[k](x0) * z).sum() / 2

    assume(h(y0) > 1e-8 * h(0))
    assert h(sweep(table, a, x0, y0, lambda_x=0.0, lambda_y=only(k, 2.0)).y) < h(y0)


def test_lemma_2_needs_the_line_of_lowest_energy(table, gas):
    run = dpa(table.beta, gas.a, *gas.start, t=9)
    assert run.stop == "diverged"
