import matplotlib as mpl
import pytest
from threadpoolctl import threadpool_limits

mpl.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Each core has a process of its own."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
