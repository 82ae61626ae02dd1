import subprocess
import sys

# In a process of its own, since a worker forgets modules.
WORKER = """
import os, sys, time
from pathlib import Path
import library
from own_code import WORKER, Code, InputError

def call(source, helper):
    Path("helper.py").write_text(f"value = {helper}")
    WORKER.use(Code({"mine": f"from helper import value; total = {source} + value".encode()}))
    return __import__("mine").total

Path("mine.py").write_text("total = 'an old copy on the worker'")
assert (call(1, 10), call(2, 10), call(2, 200)) == (11, 12, 202)
os.utime("library.py", (time.time(), time.time()))
try:
    call(2, 200)
except InputError as error:
    print(error)
"""


def test_a_worker_takes_edits_to_the_users_modules_and_refuses_those_to_a_library(tmp_path):
    from torchsaea.experiments.running import own_code

    (tmp_path / "library.py").touch()
    # Importing it alone spares the process torch.
    script = f"import sys; sys.path.append({own_code.__file__.removesuffix('own_code.py')!r})\n{WORKER}"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "library.py has changed" in done.stdout and "Restart the workers" in done.stdout, done.stderr
