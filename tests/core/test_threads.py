import threading
import time
from concurrent.futures import ThreadPoolExecutor

from mewls._support import threads


def test_nested_work_stays_within_the_cap(monkeypatch):
    seen = set()

    def note(_):
        seen.add(threading.get_ident())
        time.sleep(0.01)

    with ThreadPoolExecutor(7) as pool, threads.at_most(2):
        monkeypatch.setattr(threads, "cores", lambda: 8)
        monkeypatch.setattr(threads, "_pool", lambda: pool)
        threads.for_each(lambda _: threads.for_each(note, range(4)), range(2))
    assert 1 <= len(seen) <= 2
