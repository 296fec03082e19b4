from inference.conftest import ecg  # noqa: F401
