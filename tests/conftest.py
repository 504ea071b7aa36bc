import importlib.util

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_report_header():
    found = importlib.util.find_spec("ROOT") is not None
    return f"real ROOT: {'found' if found else 'not installed, so the tests that need it skip'}"
