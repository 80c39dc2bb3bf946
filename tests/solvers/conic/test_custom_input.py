"""What ``CustomLoad`` accepts, what it keeps, and what it says about the rest."""

import json
import pickle
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from scipy import sparse

import fastdsm as fd
from tests.solvers.conic.custom import appliance


def checked(**changes):
    load = replace(appliance(1, 2), **changes)
    return fd.Fleet(np.ones((2, 2)), ids=["a", "b"], custom_loads=[load]).custom_loads[0]


def test_clarabels_cones_become_a_description_that_survives_json_and_pickle():
    cones = [
        clarabel.ZeroConeT(1),
        clarabel.NonnegativeConeT(0),
        clarabel.SecondOrderConeT(2),
        clarabel.ExponentialConeT(),
        clarabel.PowerConeT(0.3),
        clarabel.GenPowerConeT([0.25, 0.75], 2),
        clarabel.PSDTriangleConeT(3),
    ]
    load = pickle.loads(pickle.dumps(checked(A=np.ones((19, 2)), b=np.ones(19), cones=cones)))
    assert load.cones == (
        ("zero", 1),
        ("nonnegative", 0),
        ("second_order", 2),
        ("exponential",),
        ("power", 0.3),
        ("generalized_power", (0.25, 0.75), 2),
        ("psd_triangle", 3),
    )
    assert checked(A=load.A, b=load.b, cones=json.loads(json.dumps(load.cones))).cones == load.cones


@pytest.mark.parametrize("form", [list, np.array, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("P", [[[2, 1], [1, 2]], [[2, 1], [0, 2]]])
def test_matrices_of_any_form_are_kept_as_csc_with_p_in_full(form, P):
    load = checked(load_matrix=form([[1, 2], [0, 1]]), P=form(P))
    assert (load.load_matrix.format, load.load_matrix.dtype) == ("csc", np.float64)
    assert load.load_matrix.toarray().tolist() == [[1, 2], [0, 1]]
    assert load.P.toarray().tolist() == [[2, 1], [1, 2]]


def test_the_fleet_keeps_its_own_copy():
    matrix, q = sparse.csc_array(np.eye(2)), np.zeros(2)
    load = checked(load_matrix=matrix, q=q)
    matrix.data[:], q[:] = 7, 7
    assert (load.load_matrix.sum(), load.q.sum()) == (2, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"load_matrix": np.eye(3)}, r"load_matrix has shape \(3, 3\).*row per slot \(2\)"),
        ({"load_matrix": np.ones(2)}, r"load_matrix has shape \(2,\); give a matrix"),
        ({"load_matrix": None}, "load_matrix is None"),
        ({"load_matrix": sparse.csr_array([[0, 0], [np.nan, 1]])}, "row 1, column 0: .* is nan"),
        ({"load_matrix": sparse.eye_array(2) * 1j}, "load_matrix cannot be read as numbers"),
        ({"A": np.ones((5, 3))}, r"A has shape \(5, 3\).*column per variable \(2"),
        ({"b": np.ones(4)}, r"b has shape \(4,\).*row of A \(5\)"),
        ({"b": [3, 0, 0, np.inf, 2]}, "entry 3: b is inf"),
        ({"q": [1, 2, 3]}, r"q has shape \(3,\)"),
        ({"P": np.eye(3)}, r"P has shape \(3, 3\)"),
        ({"P": [[1, 0], [1, 1]]}, "P is not symmetric"),
        ({"P": [[1, 2], [2, 1]]}, "eigenvalue of -1 .*not convex"),
        ({"P": [[1, 0], [0, -3]]}, "eigenvalue of -3 .*not convex"),
        ({"cones": [("zero", 4)]}, "cones cover 4 rows and A has 5"),
        ({"cones": clarabel.ZeroConeT(5)}, "give a list"),
        ({"cones": ("zero", 5)}, r"cones\[0\] is 'zero'; give one of Clarabel's cones"),
        ({"cones": [("positive", 5)]}, "starts with one of zero, nonnegative"),
        ({"cones": [("zero",)]}, r"write it as \('zero', dim\)"),
        ({"cones": [("zero", 2.5)]}, "size is 2.5; it must be a whole number"),
        ({"cones": [("second_order", 1)]}, "size is 1; it must be a whole number, 2 or more"),
        ({"cones": [("power", 1.0)]}, "exponent must lie between 0 and 1"),
        ({"cones": [("generalized_power", [0.5, 0.6], 3)]}, "positive numbers that sum to 1"),
    ],
)
def test_bad_input_names_the_household_and_the_fault(changes, message):
    with pytest.raises(fd.InputError, match=rf"household 'b' \(custom load\): .*{message}"):
        checked(**changes)


@pytest.mark.parametrize(
    ("household", "message"), [(2, "from 0 to 1"), ([0, 1], "one owner"), ("b", "row number")]
)
def test_a_custom_load_has_one_known_owner(household, message):
    with pytest.raises(fd.InputError, match=message):
        checked(household=household)
