import pickle

import pytest

import torchsaea as ts
from torchsaea.simulators.reading import logs, table_rows
from torchsaea.simulators.reading.outputs import Reader


@pytest.fixture
def read(tmp_path):
    def read(
        text, names=("gain",), encoding="utf-8", files=(), fail_on=(), decimal=".", logs=(), succeed_on=(), **outputs
    ):
        for name, content in {"stdout.txt": text, "stderr.txt": "", **dict(files)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode(encoding))
        problem = ts.Problem(None, variables={"t": ts.Real(0, 9), "kind": ts.Choice(["a", "b"])}, objectives=names)
        reader = Reader(problem, "stdout.txt", outputs, fail_on, decimal, logs=logs, succeed_on=succeed_on)
        reader = pickle.loads(pickle.dumps(reader))
        return reader.read(tmp_path, {"t": 2.0, "kind": "a"}, tmp_path / "units")

    return read


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(logs, "PIECE_BYTES", 1024)
    monkeypatch.setattr(logs, "OVERLAP_BYTES", 256)
    monkeypatch.setattr(table_rows, "CHUNK_ROWS", 7)
