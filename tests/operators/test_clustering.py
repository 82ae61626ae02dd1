import numpy as np
import torch
from sklearn.cluster import KMeans

from torchsaea.operators.clustering import best_of_each, fuzzy_centres, kmeans, medoids
from torchsaea.operators.random import Random


def blobs():
    return 10 * torch.eye(3, dtype=torch.float64).repeat_interleave(10, 0) + 0.1 * Random(0).normal(30, 3)


def test_kmeans_ends_at_a_fixed_point_of_scikit_learn():
    X = Random(1).uniform(60, 4)
    groups, centres = kmeans(Random(2), X, 5)
    expected = KMeans(5, init=centres.numpy(), n_init=1).fit(X.numpy())
    np.testing.assert_allclose(centres, expected.cluster_centers_)
    np.testing.assert_array_equal(groups, expected.labels_)


def test_kmeans_with_fewer_distinct_rows_than_groups():
    groups, centres = kmeans(Random(0), torch.tensor([[0.0], [0.0], [1.0], [1.0]]).double(), 9)
    assert centres[groups, 0].tolist() == [0, 0, 1, 1]
    assert centres.isfinite().all()


def test_fuzzy_centres_find_separate_blobs():
    centres = fuzzy_centres(Random(0), blobs(), 3, tolerance=1e-9)
    torch.testing.assert_close(centres[centres.argmax(0)], blobs().view(3, 10, 3).mean(1), atol=1e-3, rtol=0)


def test_medoids_come_one_from_each_blob():
    assert sorted((medoids(Random(0), blobs(), 3) // 10).tolist()) == [0, 1, 2]


def test_best_of_each_skips_empty_groups_and_takes_the_first_of_a_tie():
    assert best_of_each(torch.tensor([4, 0, 4, 0, 4]), torch.tensor([3.0, 1, 2, 1, 5])).tolist() == [1, 2]
