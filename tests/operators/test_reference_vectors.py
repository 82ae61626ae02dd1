import numpy as np
import torch
from pymoo.algorithms.moo.rvea import APDSurvival
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from torchsaea.operators.clustering import best_of_each
from torchsaea.operators.random import Random
from torchsaea.operators.reference_vectors import active, angle_penalised_distance
from torchsaea.operators.weights import simplex_weights


def test_survivors_are_pymoos():
    F, V = Random(0).uniform(80, 3), simplex_weights(3, 21)
    population = Population.new(F=F.numpy().copy())
    expected = APDSurvival(V.numpy()).do(Problem(n_obj=3), population, n_survive=21, n_gen=7, n_max_gen=10)
    np.testing.assert_array_equal(F[best_of_each(*angle_penalised_distance(F, V, 0.7**2))], expected.get("F"))


def test_the_ideal_point_and_equal_vectors_give_finite_distances():
    F, V = torch.tensor([[1.0, 1.0], [2.0, 1.0]]), torch.ones(3, 2)
    distances = angle_penalised_distance(F, V, 1.0)[1]
    assert distances[0] == 0
    assert distances.isfinite().all()
    assert active(F, V).tolist() == [0]
