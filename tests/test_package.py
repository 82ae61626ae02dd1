import subprocess
import sys

FOOTPRINT = """
import sys
import torchsaea as ts, torchsaea.cli
ts.get_problem("dtlz2", 3, 4).evaluate([[0.5] * 4])
assert "torch" not in sys.modules
import torch, warnings
settings = lambda: (torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().tolist())
torch.set_num_threads(2)
before, filters = settings(), list(warnings.filters)
ts.Study(ts.get_problem("dtlz2"), ts.algorithms.asf_de())
assert not {"botorch", "gpytorch", "sklearn", "scipy", "pandas", "matplotlib"} & set(sys.modules)
ts.minimize(ts.get_problem("dtlz2"), budget=30)
ts.algorithms.qparego()
assert (settings(), warnings.filters) == (before, filters)
assert ts.experiments.statistics.compare and ts.experiments.published.published_means
"""


def test_heavy_libraries_load_late_and_no_global_setting_changes():
    subprocess.run([sys.executable, "-c", FOOTPRINT], check=True)
