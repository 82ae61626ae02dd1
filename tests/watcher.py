import torchsaea as ts


class Watcher(ts.algorithms.Algorithm):
    """Proposes at random, and keeps the latest archive that it was given."""

    n_initial = 2

    def propose(self, archive, n):
        self.archive = archive
        return self.rng.uniform(n, self.task.n_var)
