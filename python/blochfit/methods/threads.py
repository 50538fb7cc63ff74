"""Keeping the thread pools of BLAS and of the core from competing."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any


class _Holders:
    """The calls that hold the limit. It is global, so the last one to leave lifts it."""

    lock = Lock()
    count = 0
    limit: Any = None


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Idle threads of either pool spin, and take cores from the other. Our products are small."""
    with _Holders.lock:
        if _Holders.count == 0:
            _Holders.limit = _pools().limit(limits=1, user_api="blas")
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            if _Holders.count == 0:
                _Holders.limit.restore_original_limits()
