import re
import subprocess
import sys
from pathlib import Path

import pytest

import torchsaea as ts

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

FOOTPRINT = """
import sys
import torchsaea as ts, torchsaea.cli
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


def test_every_public_name_resolves_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in ts.__all__:
        assert getattr(ts, name) and re.search(rf"`{name}\b", reference), name
    for name in ts.algorithm_names():
        assert isinstance(getattr(ts.algorithms, name.replace("-", "_"))(), ts.algorithms.Algorithm)
        assert f"| `{name}` |" in (ROOT / "docs" / "algorithms.md").read_text()


@pytest.mark.parametrize("name", ["README", "architecture", "surrogates", "problems", "algorithms", "auto"])
def test_the_python_in_the_manual_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", next(page for page in PAGES if page.stem == name).read_text(), re.S)
    assert blocks
    for block in blocks:
        exec(compile(block, name, "exec"), {"__name__": __name__})


def test_the_manuals_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )
