from ..v0_2_0.conftest import cli  # noqa: F401
