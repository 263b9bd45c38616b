import pytest


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """No test may reuse a posterior from the user's own runs, or leave one behind."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MONITOR_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
