"""Figures that are drawn at the same time, as W&B's watcher and the report are."""

import threading
from concurrent.futures import ThreadPoolExecutor

from ecgnoise.report.canvas import Plot


def render(draw):
    return Plot("a", "From $1 to $2", "", (), (2, 2), draw).render()


def test_a_figure_keeps_its_style_when_another_thread_ends_its_own():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first(figure):
        first_began.set()
        # This runs out, if the second must wait for its turn.
        second_began.wait(0.3)

    def second(figure):
        second_began.set()
        first_ended.wait(30)

    alone = render(lambda figure: None)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(render, first).add_done_callback(lambda _: first_ended.set())
        assert first_began.wait(30)
        assert render(second) == alone
